// A host that starts a register read and 16x16 video `+late` cycles before the core's reset ends.
`timescale 1ns / 1ps
module early_host;
  localparam SIDE = 16, HOST_RESET = 16;
  integer late, frames, cycle = 0, sent = 0, answers = 0, packets = 0;
  reg clk = 0, asked = 0, first_beat = 1;
  always #5 clk = !clk;
  initial if (!$value$plusargs("late=%d", late) || !$value$plusargs("frames=%d", frames)) $fatal(1, "give both");

  wire rst = cycle < HOST_RESET + late, awake = cycle >= HOST_RESET;
  wire tvalid = awake && sent < frames * SIDE * SIDE, arvalid = awake && !asked;
  wire [7:0] pixel = 128 + 60 * $sin(0.5 * (sent % SIDE)) + 60 * $sin(0.7 * (sent / SIDE % SIDE));
  wire tready, arready, rvalid, beat_valid, last_beat;
  wire [63:0] beat;

  pixro_core core (
      .clk(clk), .rst(rst),
      .s_axis_tdata(pixel), .s_axis_tvalid(tvalid), .s_axis_tready(tready),
      .s_axis_tuser(sent % (SIDE * SIDE) == 0), .s_axis_tlast(sent % SIDE == SIDE - 1),
      .m_axis_tdata(beat), .m_axis_tvalid(beat_valid), .m_axis_tready(1'b1), .m_axis_tlast(last_beat),
      .s_axil_araddr(12'd0), .s_axil_arvalid(arvalid), .s_axil_arready(arready),
      .s_axil_rvalid(rvalid), .s_axil_rready(1'b1),
      .s_axil_awaddr(12'd0), .s_axil_awvalid(1'b0), .s_axil_wdata(32'd0), .s_axil_wstrb(4'd0), .s_axil_wvalid(1'b0),
      .s_axil_bready(1'b1)
  );

  always @(posedge clk) begin
    cycle <= cycle + 1;
    if (cycle == HOST_RESET + late - 1) $display("ready in reset: %b%b", tready, arready);
    if (tvalid && tready) sent <= sent + 1;
    if (arvalid && arready) asked <= 1;
    if (rvalid) answers <= answers + 1;
    if (beat_valid) begin
      if (first_beat) $display("header: %h", beat);
      first_beat <= last_beat;
      packets <= packets + last_beat;
    end
    if (packets == frames || cycle == 5000) begin
      $display("answers: %0d", answers);
      $finish(0);
    end
  end
endmodule
