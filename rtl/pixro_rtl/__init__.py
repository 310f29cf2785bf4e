"""Amaranth hardware, HLS and synthesis, all derived from the kernels of `pixro.pe`."""

from importlib import import_module
from typing import Any

# The components for a user's own design. Each is imported on first use, so that the HLS back end needs no Amaranth.
_COMPONENTS = {
    "Array": "pixro_rtl.array.component",
    "Core": "pixro_rtl.core.component",
    "FrontEnd": "pixro_rtl.system.camera.parallel",
}
__all__ = list(_COMPONENTS)


def __getattr__(name: str) -> Any:
    if name not in _COMPONENTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_COMPONENTS[name]), name)
