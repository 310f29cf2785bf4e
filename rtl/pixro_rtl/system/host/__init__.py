"""The host's side of the link: a port, the requests over it, and the core at its end."""
