"""The board's own registers, which follow the core's on the link and have the same slots."""

from enum import IntFlag

from pixro.fixed.format import Format
from pixro.optics.pinhole import Camera
from pixro_rtl.core.regmap import Register


class Mode(IntFlag):
    CAMERA = 1  # the core takes the camera's frames, and not the host's
    STREAM = 2  # results are sent unasked


class State(IntFlag):
    SET_UP = 1  # the sensor's table has been written
    ANSWERED = 2  # and the sensor acknowledged it
    ALIVE = 4  # the camera is sending; only with Mode.CAMERA


INTRINSICS = Format(True, 64, 32)
LENS_MODELS = ("none", "radtan", "equidistant", "unified", "double_sphere", "extended_unified")
_WORD = Format(False, 32, 0)

# Addresses are a promise: add to these, never move them.
REGISTERS = {
    register.name: register
    for register in (
        Register("mode", 0x00, Format(False, len(Mode), 0), True, "the Mode bits"),
        Register("state", 0x08, Format(False, len(State), 0), False, "the State bits"),
        Register("clock", 0x10, _WORD, False, "the core's clock, in Hz"),
        Register("dropped_packets", 0x18, _WORD, False, "results that outran the link"),
        Register("rejected_requests", 0x20, _WORD, False, "messages that were garbled, too long or too early"),
        Register("camera_frames", 0x28, _WORD, False, "good frames from the camera"),
        Register("flagged_frames", 0x30, _WORD, False, "the others"),
        Register("geometry", 0x40, _WORD, False, "the sensor's width and height; the factor, left and top", 5),
        Register("intrinsics", 0x80, INTRINSICS, False, "fx, fy, cx and cy of the working frame, as built", 4),
        Register("shutter", 0xA0, INTRINSICS, False, "when its top and bottom edges are read, in frame periods", 2),
        Register("lens", 0xB0, _WORD, False, "its place in LENS_MODELS, and how many coefficients it has", 2),
        Register("distortion", 0xC0, INTRINSICS, False, "those coefficients", 14),
    )
}


def camera_values(camera: Camera) -> dict[str, list[int]]:
    """Of the registers from which a host learns the camera that the bitstream was built for."""
    coefficients = camera.distortion.coefficients
    numbers = {
        "intrinsics": (camera.fx, camera.fy, camera.cx, camera.cy),
        "shutter": camera.shutter,
        "distortion": (*coefficients, *[0.0] * (REGISTERS["distortion"].count - len(coefficients))),
    }
    values = {name: [int(INTRINSICS.encode(number)) for number in each] for name, each in numbers.items()}
    return values | {"lens": [LENS_MODELS.index(camera.distortion.model), len(coefficients)]}
