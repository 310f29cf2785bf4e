"""The settings that `lean` adds to a frame's, and what its kernels share."""

from fractions import Fraction
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

from pixro.fixed.format import Format
from pixro.fixed.graph import FLAG, SignalSpec, Value, exponent_signal
from pixro.kernels.registers import Grid, Layout, Registers

T = TypeVar("T")

CELL_BITS = 4  # the lens table has 16 x 16 cells
BLOCK_BITS = 8  # a block has at most 2**8 pixels
POSITION_FRACTION = 12
MOST_ROLL_BITS = 7

# The signals that no other method has. None depends on the frame's size or the sigmas. What a block keeps has 9 or 18
# bits, as a block RAM's words have.
SIGNALS = {
    "pixel_pull": "fxp-s19/21",
    "lens_ray": "fxp-s18/17",
    "lens_mirror": "fxp-u7/5",
    "lens_centre": "fxp-s14/10",
    "lens_along": "fxp-s18/17",
    "lens_turned": "fxp-s18/16",
    "lens_depth": "fxp-s22/18",
    "lens_place": "fxp-s27/20",
    "lens_share": "fxp-u17/16",
    "lens_knot": "fxp-s18/17",
    "block_flow": "fxp-s18/16",
    "row_time": "fxp-s18/16",
    "shutter_slope": "fxp-s18/13",
    "block_jacobian": "fxp-s9/8",
    "block_mean": "fxp-s18/16",
    "block_share": "fxp-u17/16",
    "block_quotient": "fxp-u26/24",
    "block_misfit": "fxp-u17/16",
    "block_inverse": "fxp-u17/15",
    "block_trace": "fxp-u22/26",
    "block_curvature": "fxp-s18/17",
    "block_pull": "fxp-s18/16",
    "kept_curvature": "fxp-s9/8",
    "kept_slope": "fxp-s9/7",
    "kept_brightness": "fxp-u8/8",
    "weighted_curvature": "fxp-s18/16",
    "factor_vector": "fxp-s25/25",
    "factor_precision": "fxp-s25/28",
    "mean_slope": "fxp-s18/20",
    "step_size": "fxp-u17/15",
    "step_reach": "fxp-s32/18",
    "unheld": "fxp-s30/17",
}


def position(grid: Grid) -> SignalSpec:
    """In the pixels of a level. It wraps, so a block's pixels can add their steps up in any order."""
    return SignalSpec("position", Format(True, grid.bits + 2 + POSITION_FRACTION, POSITION_FRACTION, overflow="wrap"))


class LevelWords(NamedTuple, Generic[T]):
    """What the kernels, which are the same on every level of the pyramid, need to know of one. See `Grid.unit`."""

    last_column: T
    last_row: T
    rank: T  # its index
    zoom_bits: T  # the log of `zoom`
    sparsity: T  # BLOCK_BITS less the log of a block's count of pixels
    coverage: T  # twice `Grid.bits`, less the log of the count of blocks in a unit square
    zoom: T  # its pixels in a unit
    blocks: T  # its blocks in a unit
    pitch: T  # a block's side, in units
    first: T  # the first block's centre, as the lens table's knots give a place
    bend: T  # `zoom` times BEND
    half: T  # its pixels from a block's first to its centre
    first_time: T  # the first row of blocks is read then, and each other one `time_step` after the last
    time_step: T


def level_words(pe: Registers) -> LevelWords[Value]:
    return LevelWords(*pe.vector("all_level"))


class BlockGrid(Grid):
    @cached_property
    def settings(self) -> Layout:
        def words(signal: str, count: int = 1) -> tuple[SignalSpec, ...]:
            return (SignalSpec(signal),) * count

        from_host = {
            "vector_weight": words("data_weight"),
            "jacobian_unit": words("focal"),
            "roll_bits": (exponent_signal(MOST_ROLL_BITS),),  # that many less `lens.roll_doublings`
            "start_turn": words("mean"),
            "lens_mirror": words("lens_mirror"),
            "lens_scale": words("focal"),
            "lens_centre": words("lens_centre", 2),
            # The top edge's `row_time`, and how that grows: in a unit, and in the flow of a `jacobian_unit`.
            "shutter": (*words("row_time"), *words("shutter_slope", 2)),
            # See `apex.spin`. A tracker rewrites it.
            "spin_basis": (*words("rotvec", 3), *words("row_time"), FLAG, *words("mean", 3)),
        }
        count = SignalSpec("count", Format(False, self.bits + 1, 0))
        span = SignalSpec("span", Format(True, self.bits + 2, self.bits))
        level = LevelWords(
            *(count, count, exponent_signal(self.bits), exponent_signal(self.bits)),
            *(exponent_signal(BLOCK_BITS), exponent_signal(2 * self.bits), count, count, span, span),
            SignalSpec("bend", Format(False, 17, 21 - self.bits)),
            SignalSpec("half", Format(False, BLOCK_BITS // 2, 1)),
            *words("row_time", 2),
        )
        from_apex = {
            "all_level": tuple(level),
            "all_mean": words("mean", 3),
            "all_exposure": (SignalSpec("gain"), SignalSpec("inverse_scale")),
            "all_drifts": words("mean", 6),
            "all_excess": words("sums_ratio"),
        }
        return super().settings | from_host | from_apex


def on_level(pe: Registers, pixels: Value, signal: str | SignalSpec) -> Value:
    """From the frame's pixels to the level's."""
    return pixels.shifted(level_words(pe).zoom_bits, pe.grid.bits, pe.grid.bits, signal)


def held(value: Value, least: Fraction | int, most: Fraction | int) -> Value:
    """A limit that is part of the method, and so no overflow."""
    low, high = (value.graph.constant(end, value.signal) for end in (least, most))
    return value + (value < least) * (low - value) + (value > most) * (high - value)


def without_roll_doublings(pe: Registers, word: Value, times: int = 1) -> Value:
    """Of a word that has the Jacobian's column for the roll as a factor so many times."""
    for _ in range(times):
        word = word.shifted(pe["roll_bits"], MOST_ROLL_BITS, MOST_ROLL_BITS, word.signal)
    return word
