"""Drivers and testbenches of the core."""
