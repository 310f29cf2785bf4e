"""The format tables that ship with pixro, and the choice between them."""

from functools import cache
from pathlib import Path

import numpy as np

from pixro.camera import Camera
from pixro.errors import InputError
from pixro.fixed.table import FormatTable
from pixro.pe.host import encode_settings
from pixro.pe.program import program_for
from pixro.settings import Settings

SHIPPED = ("fast", "robust", "wide")
# With fewer steps than this, rounding the data weight would visibly change the sigmas.
FEWEST_WEIGHT_STEPS = 64


@cache
def shipped_formats(name: str) -> FormatTable:
    """`wide` has every signal; the others narrow those that their preset uses."""
    path = Path(__file__).with_name("formats") / f"{name}.toml"
    return FormatTable.load(path, base=None if name == "wide" else shipped_formats("wide"))


def default_formats(settings: Settings, camera: Camera) -> FormatTable:
    """The preset's narrow table for a sweep whose camera and sigmas fit it, else `wide`."""
    if settings.schedule == "sweep":
        narrow = shipped_formats("robust" if settings.robust else "fast")
        program = program_for(camera.width, camera.height, settings)
        try:
            words = encode_settings(program, narrow, camera, settings, np.zeros(3))
        except InputError:
            return shipped_formats("wide")
        if words["edge_weight"][0] >= FEWEST_WEIGHT_STEPS:
            return narrow
    return shipped_formats("wide")


def resolve_formats(choice: str | Path | None, settings: Settings, camera: Camera) -> FormatTable:
    """What `--formats` means: a TOML file over the default table, the name of a shipped one, or the default."""
    if choice is None:
        return default_formats(settings, camera)
    if str(choice) in SHIPPED and not Path(choice).is_file():
        return shipped_formats(str(choice))
    return FormatTable.load(Path(choice), base=default_formats(settings, camera))
