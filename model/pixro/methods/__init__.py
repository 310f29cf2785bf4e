"""Each method: its stages, constants, kernels and formats."""
