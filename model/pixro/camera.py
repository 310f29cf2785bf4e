"""`Camera` under its documented name."""

from pixro.optics.pinhole import Camera

__all__ = ["Camera"]
