"""The serial link between a host and a board: its protocol, and the board's side of it."""
