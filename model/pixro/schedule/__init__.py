"""Programs: the steps that run kernels and move their words, and what is derived from them."""
