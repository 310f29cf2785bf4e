    for (n = 0; n < PIXELS; n = n + 1) begin
      line[8*(n%@SIZE@)+:8] = frames[PIXELS+n];
      line_valid = n % @SIZE@ == @SIZE@ - 1;
      while (line_valid) begin
        #1 taken = line_ready;
        tick;
        line_valid = !taken;
      end
    end
