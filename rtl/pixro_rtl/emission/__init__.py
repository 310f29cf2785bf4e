"""What `pixro emit` hands over: a design with its testbench, driver and papers. docs/guide/emit.md is the manual."""
