"""True poses in, and trajectories out."""
