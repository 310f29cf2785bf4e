"""The stages and constants of `robust` and `local`, under their released names. `pixro.methods` defines them."""

from pixro.methods import Local, Robust
from pixro.methods.robust.stages import *  # noqa: F403
from pixro.methods.robust.stages import coarse_to_fine as stages  # noqa: F401
from pixro.schedule.program import Stage, by_first_sweep  # noqa: F401
from pixro.settings import Settings

GAIN_RANGE, SCALE_FACTOR, SCALE_FLOOR = Robust.gain_range, Robust.scale_factor, Robust.scale_floor
TILE_LEVEL, TILE_SIDE, looseness = Local.tiling.level, Local.tiling.side, Local.tiling.looseness
LOOSENED_LEVELS, LOOSENING_BITS = Local.tiling.loosened_levels, Local.tiling.loosening_bits
LOOSE_SHARE, LOOSE_START_SCALE = Local.tiling.share, Local.tiling.start_scale


def plan_for(settings: Settings, width: int, height: int) -> tuple[Stage, ...]:
    return settings.stages(width, height)


TILE_REGISTERS = Local.tiling.registers
