"""What `pixro bench` measures."""
