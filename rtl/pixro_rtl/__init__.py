"""Amaranth hardware, HLS and synthesis, all derived from the kernels of `pixro.pe`."""
