"""The factor graph's shape, and the faults that can be seeded in it."""
