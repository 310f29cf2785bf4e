# Run in this folder:  vitis-run --mode hls --tcl run_hls.tcl   (or vitis_hls -f run_hls.tcl)
# The part and the clock are examples.
open_project -reset pixro_hls
set_top pixro_frame
add_files pixro_frame.cpp -cflags "-std=c++14"
add_files -tb pixro_tb.cpp -cflags "-std=c++14"
add_files -tb golden_input.dat
add_files -tb golden_output.dat
open_solution -reset solution
set_part xczu7ev-ffvc1156-2-e
create_clock -period 5
csim_design -O
csynth_design
exit
