"""Pixel-distributed rotation estimation."""
