"""A simulated board, with its camera and its cable."""
