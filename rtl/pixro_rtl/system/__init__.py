"""What surrounds a core: a camera, a serial link and a board."""
