"""What an HLS build says of itself: the manifest's figures, and its part of the data sheet."""

from itertools import islice

from pixro.schedule.passes import Plan
from pixro_rtl.hls.project import STREAM, streams
from pixro_rtl.hls.storage import Storage
from pixro_rtl.hls.stream.loops import memory_bits, obstacles

_TOPS = {
    "pixro_stream": (
        "takes AXI4-Stream video and sends a packet for each frame, with its settings on AXI4-Lite",
        f"`{STREAM}/`",
        "pixro_stream.cpp pixro_stream_tb.cpp",
    ),
    "pixro_frame": (
        "takes two frames as arrays and holds every register of every PE",
        "this folder",
        "pixro_frame.cpp pixro_tb.cpp",
    ),
}


def _bits_by_top(storage: Storage) -> dict[str, int]:
    """The top that suits an FPGA best comes first."""
    return ({"pixro_stream": memory_bits(storage)} if streams(storage) else {}) | {"pixro_frame": storage.memory_bits}


def facts(storage: Storage) -> dict[str, object]:
    tops = _bits_by_top(storage)
    top = next(iter(tops))
    return {"top": top, "memory_bits": tops[top], "memory_bits_by_top": tops}


def remarks(storage: Storage) -> tuple[str, ...]:
    if not Plan(storage.program).sums:
        return ("the sync schedule has no streaming top, so there is only pixro_frame",)
    causes = islice(obstacles(storage), 1)
    return tuple(f"the streaming top has no route for {cause}, so there is only pixro_frame" for cause in causes)


def manual(storage: Storage) -> str:
    parts = [
        "## Top functions",
        "The C++ is checked by C simulation only: it has not been through Vitis. Below, `AP_TYPES` is the folder "
        "that holds `ap_fixed.h` and `hls_stream.h`. The section on memory is about the first top.",
    ]
    for top, bits in _bits_by_top(storage).items():
        purpose, folder, units = _TOPS[top]
        parts.append(
            f"`{top}` {purpose}. Its arrays have {bits:,} bits. In {folder}, `run_hls.tcl` is its Vitis script, "
            "and this runs its testbench:"
        )
        parts.append(f"    g++ -std=c++14 -O1 -I AP_TYPES {units} -o tb && ./tb")
    return "\n\n".join(parts)
