"""The camera front end's model under its documented names."""

from pixro.optics.binning import Binning, Video

__all__ = ["Binning", "Video"]
