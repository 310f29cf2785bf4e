"""The `float` back end."""

from pixro.capabilities import Capabilities
from pixro.optics.pinhole import Camera
from pixro.reference.block_solve import BlockTracker
from pixro.reference.entries import solve
from pixro.reference.tracker import FloatTracker
from pixro.settings import OPTIONS, Settings
from pixro.support.arrays import Frame

__all__ = ["CAPABILITIES", "solve", "tracker"]

CAPABILITIES = Capabilities("float", schedules=("sweep", "sync", "newton", "descent"), features=OPTIONS, keyframes=True)


def tracker(first: Frame, camera: Camera, settings: Settings, estimates: bool = False) -> FloatTracker:
    """It has every variable's estimate whether or not that is asked for."""
    return (BlockTracker if settings.block else FloatTracker)(first, camera, settings)
