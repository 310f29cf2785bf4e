"""`pixro_rtl.Core`: the core from the options that `pixro emit` takes."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

from pixro.errors import InputError, Notice
from pixro.optics.pinhole import Camera
from pixro.pe.tables import choose_formats
from pixro.settings import Settings
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import register_values, reset_mode
from pixro_rtl.core.top import CoreTop


class Core(CoreTop):
    """The FPGA core, as a component for an Amaranth design. Each frame of video gives one packet.

    Frames are `size` pixels wide and `height` high (default: square). These, the `preset` ("fast", "robust", "local"
    or a method's file), the `formats` and the `interval` are built in. The camera, as `fov` in degrees (default 60) or
    as `intrinsics` (fx, fy, cx, cy), and the `iterations` become the registers' values after reset. So do `keyframes`
    and `drop`, the control bits of those names, which need "robust". Bad input raises `InputError`.

    Ports, in the `sync` domain:
        s_axis  in   AXI4-Stream video.
        m_axis  out  AXI4-Stream results.
        s_axil  in   AXI4-Lite registers. The core works with these left unconnected.

    Latency: about `interval` cycles for each pixel and sweep. docs/reference/core.md has the packet and the registers.
    """

    def __init__(
        self,
        size: int = 128,
        height: int | None = None,
        *,
        fov: float | None = None,
        intrinsics: Sequence[float] | None = None,
        preset: str = "fast",
        iterations: int | None = None,
        formats: Path | str | None = None,
        interval: int = 1,
        keyframes: bool = False,
        drop: bool = False,
    ) -> None:
        height = size if height is None else height
        for name, value in (("size", size), ("height", height), ("interval", interval)):
            if not isinstance(value, Integral):
                raise InputError(f"{name} must be an integer, not {value!r}")
        camera, settings = (
            _camera(int(size), int(height), fov, intrinsics),
            Settings.preset(preset, iterations=iterations),
        )
        choice = choose_formats(formats, settings, camera)
        parameters = CoreParameters.of(camera.width, camera.height, settings, choice.table, int(interval))
        defaults = register_values(parameters, camera, settings) | reset_mode(parameters, bool(keyframes), bool(drop))
        if choice.widened:
            warnings.warn(f"the core's format table is {choice}", Notice, stacklevel=2)
        super().__init__(parameters, defaults)


def _camera(width: int, height: int, fov: float | None, intrinsics: Sequence[float] | None) -> Camera:
    if intrinsics is None:
        return Camera.from_fov(width, height) if fov is None else Camera.from_fov(width, height, fov)
    if fov is not None:
        raise InputError("give fov or intrinsics, not both")
    if len(intrinsics) != 4:
        raise InputError(f"intrinsics must be fx, fy, cx and cy, not {len(intrinsics)} numbers")
    return Camera(width, height, *intrinsics)
