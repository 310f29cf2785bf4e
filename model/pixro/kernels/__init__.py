"""The arithmetic that every method shares, written once over symbolic values."""
