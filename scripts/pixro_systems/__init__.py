"""The core in a system: a board with its camera, and a LiteX system on a chip. Each can also be simulated."""
