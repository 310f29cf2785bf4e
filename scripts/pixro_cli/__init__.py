"""The `pixro` command."""
