"""The processing element: its arithmetic, its schedules, and the bit-accurate model that runs them."""
