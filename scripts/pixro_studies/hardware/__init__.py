"""What a design takes on an FPGA or as a chip."""
