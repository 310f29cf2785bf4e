"""The `lean` method."""
