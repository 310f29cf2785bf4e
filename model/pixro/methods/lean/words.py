"""The settings that `lean` adds to a frame's, and what its kernels share."""

from fractions import Fraction
from functools import cached_property

from pixro.fixed.format import Format
from pixro.fixed.graph import FLAG, SignalSpec, Value, exponent_signal
from pixro.kernels.registers import Grid, Layout, Registers

CELL_BITS = 4  # the lens table has 16 x 16 cells
BLOCK_BITS = 8  # a block has at most 2**8 pixels

# The signals that no other method has. None depends on the frame's size or the sigmas.
SIGNALS = {
    "key_terms": "fxp-s20/18",
    "pixel_terms": "fxp-s24/21",
    "lens_ray": "fxp-s18/17",
    "lens_mirror": "fxp-u7/5",
    "lens_matrix": "fxp-s18/17",
    "lens_turned": "fxp-s18/16",
    "lens_depth": "fxp-s22/18",
    "lens_place": "fxp-s27/20",
    "lens_knot": "fxp-s21/18",
    "lens_slope": "fxp-s18/18",
    "lens_fall": "fxp-s18/18",
    "point_spread": "fxp-s18/10",
    "patch_slope": "fxp-s18/12",
    "row_time": "fxp-s18/16",
    "block_jacobian": "fxp-s18/17",
    "block_mean": "fxp-s18/16",
    "block_share": "fxp-u17/16",
    "block_quotient": "fxp-u26/24",
    "block_misfit": "fxp-u17/16",
    "block_curvature": "fxp-s18/21",
    "block_pull": "fxp-s18/20",
    "step_size": "fxp-u17/15",
    "step_reach": "fxp-s32/18",
    "unheld": "fxp-s30/17",
}


def position(grid: Grid) -> SignalSpec:
    """In the pixels of a level, from its top left edge."""
    return SignalSpec("position", Format(True, grid.bits + 15, 12))


class BlockGrid(Grid):
    @cached_property
    def settings(self) -> Layout:
        def words(signal: str, count: int = 1) -> tuple[SignalSpec, ...]:
            return (SignalSpec(signal),) * count

        from_host = {
            "vector_weight": words("data_weight"),
            "jacobian_unit": words("focal"),
            "start_turn": words("mean"),
            "lens_mirror": words("lens_mirror"),
            "lens_scale": words("focal"),
            "lens_centre": words("lens_place", 2),
            "shutter_slope": words("row_time"),
            # See `apex.spin`. A tracker rewrites it.
            "spin_basis": (*words("rotvec", 3), *words("row_time"), FLAG, *words("mean", 3)),
        }
        from_apex = {
            "all_extent": (SignalSpec("extent", Format(False, self.bits + 1, 0)),) * 2,
            "all_level": (exponent_signal(self.bits),) * 2,  # its index, and `bits` less that
            "all_sparsity": (exponent_signal(BLOCK_BITS),),  # BLOCK_BITS less the log of a block's count of pixels
            "all_exposure": (SignalSpec("gain"), SignalSpec("inverse_scale")),
            "all_spins": words("mean", 6),
            "all_excess": words("sums_ratio"),
        }
        return super().settings | from_host | from_apex


def on_level(pe: Registers, pixels: Value, signal: str | SignalSpec) -> Value:
    """From the frame's pixels to the level's."""
    return pixels.shifted(pe.vector("all_level")[1], pe.grid.bits, pe.grid.bits, signal)


def held(value: Value, least: Fraction | int, most: Fraction | int) -> Value:
    """A limit that is part of the method, and so no overflow."""
    low, high = (value.graph.constant(end, value.signal) for end in (least, most))
    return value + (value < least) * (low - value) + (value > most) * (high - value)
