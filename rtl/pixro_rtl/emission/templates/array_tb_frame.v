    begin : whole_frame
      reg [8*PIXELS-1:0] pixels;
      for (n = 0; n < PIXELS; n = n + 1) pixels[8*n+:8] = frames[PIXELS+n];
      {@ROWS@} = pixels;
      frame_valid = 1;
      while (frame_valid) begin
        #1 taken = frame_ready;
        tick;
        frame_valid = !taken;
      end
    end
