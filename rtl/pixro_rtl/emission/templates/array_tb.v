{% extends "testbench.v" %}
{% set top, inputs = "pixro_array", "ports" %}
{% block design %}
  localparam SETTINGS = {{ settings }}, PIXELS = {{ array.size ** 2 }}, READS = {{ reads }}, COUNTERS = {{ array.counted_signals | length }};
  localparam READ_LATENCY = {{ array.read_latency }}, RESULTS = {{ results }}, TRACKS = {{ array.tracks | int }};
  localparam [31:0] ITERATIONS = 32'd{{ iterations }}, SWEEPS = 32'd{{ sweeps }};
  localparam [63:0] TIMEOUT = 64'd{{ timeout }};

  reg [63:0] settings[0:SETTINGS-1];  // by address
  reg [7:0] frames[0:2*PIXELS-1];  // frame a, then frame b, row by row
  reg [63:0] reads[0:READS-1];  // a level, a row, a column and an address, 16 bits each
  reg [63:0] results[0:RESULTS-1];  // the word of each read, each saturation counter, and the cycles of a solve

  reg clk = 0, rst = 1;
{% for port, facts in ports.items() if port not in ("clk", "rst") %}
  {{ "reg" if facts.direction == "input" else "wire" }} [{{ facts.bits - 1 }}:0] {{ port }}{{ " = 0" if facts.direction == "input" }};
{% endfor %}

  pixro_array array (
{% for port in ports %}
      .{{ port }}({{ port }}){{ "," if not loop.last }}
{% endfor %}
  );

  reg [63:0] cycle = 0;
  integer compared = 0;

{% endblock %}
{% block test %}
  // One cycle. Afterwards, the outputs have settled.
  task tick;
    begin
      #4;
      if (rst) insist(~|{ready, {{ "paused, " if not array.tracks }}done}, "ready, paused or done is not low in reset");
      else if (setting_write | pixel_valid | start) insist(ready, "the array is not ready");
      insist(cycle < TIMEOUT, "the array hangs");
      #1 clk = 1;
      #5 clk = 0;
      cycle = cycle + 1;
    end
  endtask

  integer n;
  reg taken;
  task send_pixels(input integer first);
    begin
      pixel_valid = 1;
      for (n = 0; n < PIXELS; n = n + 1) begin
        pixel = frames[first+n];
        tick;
      end
      pixel_valid = 0;
    end
  endtask

  task run_to_done;
    begin
      {start, iterations} = {1'b1, ITERATIONS};
      tick;
      start = 0;
      $display("%0s: cycle %0d: solving", TOP, cycle);
      $fflush;
      while (done !== 1'b1) tick;
    end
  endtask

  reg signed [63:0] word;
  initial begin
    need($fopen({VECTORS, "/pixro_array_settings.hex"}, "r"));
    need($fopen({VECTORS, "/pixro_array_frames.hex"}, "r"));
    need($fopen({VECTORS, "/pixro_array_reads.hex"}, "r"));
    need($fopen({VECTORS, "/pixro_array_results.hex"}, "r"));
    $readmemh({VECTORS, "/pixro_array_settings.hex"}, settings);
    $readmemh({VECTORS, "/pixro_array_frames.hex"}, frames);
    $readmemh({VECTORS, "/pixro_array_reads.hex"}, reads);
    $readmemh({VECTORS, "/pixro_array_results.hex"}, results);

    repeat (2) tick;
    rst = 0;
    setting_write = 1;
    for (n = 0; n < SETTINGS; n = n + 1) begin
      setting_address = n;
      setting_data = settings[n];
      tick;
    end
    setting_write = 0;
    send_pixels(0);
    if (TRACKS) run_to_done;
{# The first frame goes by single pixels, and the second by the widest port. #}
{% if array.geometry.interface == "pixel" %}
    send_pixels(PIXELS);
{% elif array.geometry.interface == "row" %}
    for (n = 0; n < PIXELS; n = n + 1) begin
      line[8*(n%{{ array.size }})+:8] = frames[PIXELS+n];
      line_valid = n % {{ array.size }} == {{ array.size }} - 1;
      while (line_valid) begin
        #1 taken = line_ready;
        tick;
        line_valid = !taken;
      end
    end
{% else %}
    begin : whole_frame
      reg [8*PIXELS-1:0] pixels;
      for (n = 0; n < PIXELS; n = n + 1) pixels[8*n+:8] = frames[PIXELS+n];
      {frame_{{ range(array.size) | reverse | join(", frame_") }}} = pixels;
      frame_valid = 1;
      while (frame_valid) begin
        #1 taken = frame_ready;
        tick;
        frame_valid = !taken;
      end
    end
{% endif %}
    run_to_done;
    insist(iteration == SWEEPS, "it ran another number of iterations");

    for (n = 0; n < READS + READ_LATENCY - 1; n = n + 1) begin
      if (n < READS) begin
        read_level = reads[n][63:48];
        read_row = reads[n][47:32];
        read_column = reads[n][31:16];
        read_address = reads[n][15:0];
      end
      tick;
      word = $signed(read_data);
      if (n >= READ_LATENCY - 1) compare("results.hex", n - READ_LATENCY + 1, word, results[n-READ_LATENCY+1]);
    end
    for (n = 0; n < COUNTERS; n = n + 1) begin
      saturation_select = n;
      tick;
      compare("results.hex", READS + n, saturation_count, results[READS+n]);
    end
    if (!TRACKS) compare("results.hex", RESULTS - 1, cycles, results[RESULTS-1]);
    $display("PASS: %0s equals the model in %0d words; %0d iterations took %0d cycles", TOP, compared, SWEEPS, cycles);
  end
{% endblock %}
