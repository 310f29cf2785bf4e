"""Follow a camera's attitude through the frames of a source, and get past the bad ones."""

from pixro.tracking.following import Tracker
from pixro.tracking.motion import Motion, TrackStep

__all__ = ["Motion", "TrackStep", "Tracker"]
