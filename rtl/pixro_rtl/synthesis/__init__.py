"""What a design takes: on an FPGA through Yosys and nextpnr, and in standard cells."""
