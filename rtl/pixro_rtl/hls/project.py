"""Every file of an HLS project."""

from pathlib import Path

from pixro.capabilities import Capabilities
from pixro.errors import InputError
from pixro.fixed.table import FormatTable
from pixro.optics.pinhole import Camera
from pixro.pe.program import program_for
from pixro.pe.tables import default_formats
from pixro.scenes.golden import golden_pair
from pixro.schedule.passes import Plan
from pixro.settings import Settings
from pixro_rtl.hls.frame import frame_header, frame_source, types_header
from pixro_rtl.hls.kernel_functions import kernels_header
from pixro_rtl.hls.storage import Storage
from pixro_rtl.hls.stream import golden_video
from pixro_rtl.hls.stream.loops import obstacles, passes_header
from pixro_rtl.hls.stream.top import stream_header, stream_source, values_header
from pixro_rtl.hls.testbench import golden_files, run_model, testbench_source

CAPABILITIES = Capabilities(
    "hls", schedules=("sweep", "sync"), features=("robust", "own_method", "damping"), options=("formats", "ap_types")
)
STREAM = "stream"  # a folder of its own, so that each folder has one top and one `main`
_STATIC = Path(__file__).with_name("static")


def storage_for(camera: Camera, settings: Settings, formats: FormatTable | None) -> Storage:
    CAPABILITIES.check(settings)
    program = program_for(camera.width, camera.height, settings)
    return Storage(program, formats or default_formats(settings, camera), settings.method.iterations)


def _static(folder: Path) -> dict[str, str]:
    return {path.name: path.read_text() for path in sorted(folder.iterdir()) if path.suffix in (".h", ".cpp", ".tcl")}


def _in_stream_folder(files: dict[str, str]) -> dict[str, str]:
    return {f"{STREAM}/{name}": text for name, text in files.items()}


def streams(storage: Storage) -> bool:
    """Is there a streaming top? Only a sweep can be cut into passes; `sync` keeps a message on every link."""
    return not any(obstacles(storage))


def sources(storage: Storage) -> dict[str, str]:
    """The files of `pixro_frame` that do not depend on the camera, the sigmas or the frames."""
    return _static(_STATIC) | {
        "pixro_types.h": types_header(storage),
        "pixro_kernels.h": kernels_header(storage),
        "pixro_frame.h": frame_header(storage),
        "pixro_frame.cpp": frame_source(storage),
        "pixro_tb.cpp": testbench_source(storage),
    }


def stream_sources(storage: Storage) -> dict[str, str]:
    """The same for `pixro_stream`, which includes the headers above its folder."""
    plan = Plan(storage.program)
    generated = {
        "pixro_stream.h": stream_header(storage, plan),
        "pixro_passes.h": passes_header(storage, plan),
        "pixro_stream.cpp": stream_source(storage, plan),
    }
    return _in_stream_folder(_static(_STATIC / STREAM) | generated)


def emit_hls(
    width: int, height: int, settings: Settings, formats: FormatTable | None = None, camera: Camera | None = None
) -> dict[str, str]:
    """Each top's C++, testbench, golden files and Vitis script, by path."""
    camera = camera or Camera.from_fov(width, height)
    if (camera.width, camera.height) != (width, height):
        raise InputError(f"the camera is for {camera.width}x{camera.height} frames, not {width}x{height}")
    storage, pair = storage_for(camera, settings, formats), golden_pair(camera, settings.seed)
    files = sources(storage) | golden_files(storage, pair, settings, run_model(storage, pair, settings))
    if not streams(storage):
        return files
    video, calls = golden_video.tour(pair, settings)
    values = {"pixro_stream_values.h": values_header(calls[0].registers(storage))}
    return (
        files | stream_sources(storage) | _in_stream_folder(values | golden_video.golden_files(storage, video, calls))
    )
