"""The `robust` method."""
