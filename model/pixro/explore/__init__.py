"""Word-length exploration: how many bits each signal needs for a stated accuracy."""
