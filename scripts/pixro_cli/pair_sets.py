"""Sets of pairs for the commands that take either a table or rendered scenes."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from pixro.errors import InputError, notices_held
from pixro.io.frames.preparation import Lens, load_pair
from pixro.io.pair_tables import read_pairs
from pixro.problem import Pair


def load_pairs(table: Path, lens: Lens, count: int | None = None) -> list[Pair]:
    """The first `count` rows, or all."""
    with notices_held():
        return [load_pair(row.path_a, row.path_b, lens, row.truth) for row in read_pairs(table)[:count]]


def refuse_mixed_sources(args: argparse.Namespace, sources: Sequence[str] = ("pairs", "panoramas")) -> None:
    given = [f"--{option}" for option in sources if getattr(args, option)]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each give the scenes; give only one")
    files = [option for option in sources if option != "panoramas"]
    if getattr(args, "distortion", None) and any(getattr(args, name) for name in files):
        raise InputError("--distortion is for rendered scenes; files take --calib")
    for option in ("intrinsics", "calib", "camera", "mask"):
        if getattr(args, option) is not None and not any(getattr(args, name) for name in files):
            raise InputError(f"--{option} describes the files of --{' or --'.join(files)}; rendered scenes take --fov")
