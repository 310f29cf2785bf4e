"""Fixed-point formats, the dataflow graph that kernels trace into, and its evaluators."""
