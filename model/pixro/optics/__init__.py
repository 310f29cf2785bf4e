"""Cameras and their geometry: the pinhole, its rays, and binning."""
