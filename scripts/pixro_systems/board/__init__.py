"""A board as the `board` back end, and as a live camera."""
