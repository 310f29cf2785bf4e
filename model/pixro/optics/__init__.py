"""Cameras and their geometry: the pinhole, lenses, rays, and binning."""
