"""The `local` method."""
