"""The kernels that run once a block: its warp through the lens, and its sums lifted to a factor on its rotation."""

from dataclasses import replace
from fractions import Fraction

from pixro.fixed.format import Format
from pixro.fixed.graph import SignalSpec, Value, exponent_signal
from pixro.kernels import so3
from pixro.kernels.linear import UPPER_TRIANGLE, Symmetric, Vector, total
from pixro.kernels.logic import any_of, negation
from pixro.kernels.photometric import bilinear
from pixro.kernels.reciprocal import reciprocal
from pixro.kernels.registers import Registers
from pixro.methods.lean import stages
from pixro.methods.lean.words import BLOCK_BITS, CELL_BITS, on_level, position
from pixro.methods.robust.kernels import TEXTURE_DIVISOR

POINTS = ((-1, -1), (1, -1), (-1, 1), (1, 1))
CELL = SignalSpec("cell", Format(False, CELL_BITS, CELL_BITS, "floor", "wrap"))
WITHIN_CELL = SignalSpec("within_cell", Format(False, 16, 16 + CELL_BITS, "floor", "wrap"))
BOOSTED_TEXTURE, MOST_BOOST = -4, 7  # a block's exponent doubles its texture up to 2**-4, this often at most
NEAREST_DEPTH = -3  # a power of two: 83° off a pinhole's axis


def _jacobian(pe: Registers) -> tuple[Vector, Vector]:
    words = pe.vector("block_jacobian").values
    return Vector(words[:3]), Vector(words[3:])


def _lift(pe: Registers, x: Value, y: Value) -> Vector:
    across, down = _jacobian(pe)
    return across * x + down * y


def _mean(pe: Registers, word: Value, signal: str, boost: Value | int = 0) -> Value:
    """A sum over the block as a mean, times 2**`boost`."""
    limit = BLOCK_BITS + MOST_BOOST
    return word.shifted((pe["all_sparsity"] + boost).named(exponent_signal(limit)), BLOCK_BITS, limit, signal)


def linearise(pe: Registers) -> None:
    """Once a keyframe. The sums with a slope in them share the block's exponent, so faint texture keeps its bits."""
    *sloped, usable = pe.vector("key_sums")
    gx, gy, texture, brightness = (_mean(pe, word, "block_mean") for word in sloped[5:])
    pe["boost"] = boost = texture.leading_zeros(BOOSTED_TEXTURE, MOST_BOOST)
    xx, twice_xy, yy = (_mean(pe, word, "block_curvature", boost) for word in sloped[:3])
    usable, trace = _mean(pe, usable, "block_share"), total(_mean(pe, sloped[at], "block_curvature") for at in (0, 2))
    across, down = _jacobian(pe)
    left, right = (_lift(pe, *row).named("block_curvature") for row in ((xx, twice_xy / 2), (twice_xy / 2, yy)))
    pe["curvature"] = Symmetric(across[i] * left[j] + down[i] * right[j] for i, j in UPPER_TRIANGLE).named(
        "block_curvature"
    )
    energy = (pe.vector("all_level")[0] > 0) * trace * (1 / stages.COARSE_ENERGY)
    pe["cap"] = reciprocal((1 + energy).named("robust_pivot"), 0, 10).named("robust_weight")
    pe["gain_pull"] = (_mean(pe, word, "block_pull", boost) for word in sloped[3:5])
    pe["brightening"] = _lift(pe, gx, gy).named("block_mean")
    brightness = reciprocal(usable, -BLOCK_BITS, 1).times(brightness, "block_quotient", "block_share")
    pe["key_means"] = texture, brightness, usable


def _through_shutter(pe: Registers) -> Vector:
    """The block's rotation, from when frame a's row was read to when frame b's was."""
    spins, time, down = pe.vector("all_spins").values, pe["row_time"], _jacobian(pe)[1]
    turn = so3.compose(pe.vector("mean"), (Vector(spins[:3]) * -time).named("mean")).named("mean")
    # The time of the row that it lands on moves it again, so that time is found in rounds.
    falls = (down.dot(vector).named("row_time") for vector in (turn, Vector(spins[3:])))
    delay, echo = ((fall * pe["shutter_slope"]).named("row_time") for fall in falls)
    later = time
    for _ in range(stages.SHUTTER_ROUNDS):
        later = (time + delay + echo * later).named("row_time")
    return so3.compose((Vector(spins[3:]) * later).named("mean"), turn).named("mean")


def project(pe: Registers) -> None:
    """Each point's place in the lens table, which `pixro.methods.lean.lens` describes."""
    turn = _through_shutter(pe)
    quarter = turn.dot(turn) / 4
    x, y, z = turn
    skew = ((0, -z, y), (z, 0, -x), (-y, x, 0))
    # The rotation's matrix times 1 + `quarter`, less the identity.
    outer = turn.outer(turn / 2).named("lens_matrix")
    shrink = quarter.named("lens_matrix")
    rows = [
        Vector(outer[i, j] + skew[i][j] - shrink * (i == j) for j in range(3)).named("lens_matrix") for i in range(3)
    ]
    mirror = (pe["lens_mirror"] + pe["lens_mirror"] * shrink).named("lens_depth")
    outside = [negation(pe["has_rays"])]
    for point in range(len(POINTS)):
        ray = Vector(pe.vector("rays").values[3 * point : 3 * point + 3])
        *turned, forward = (ray[i] + row.dot(ray) for i, row in enumerate(rows))
        depth = (forward + mirror).named("lens_depth")
        behind = depth < Fraction(2) ** NEAREST_DEPTH
        inverse = reciprocal((depth + behind * (1 - depth)).named("lens_depth"), NEAREST_DEPTH, 3)
        inverse = replace(inverse, mantissa=(inverse.mantissa * pe["lens_scale"]).named("warp_zoom"))
        offsets = Vector(inverse.times(word.named("lens_turned"), "lens_place", "lens_place") for word in turned)
        place = (offsets + pe.vector("lens_centre")).named("lens_place")
        pe[f"cell{point}"], pe[f"within{point}"] = place.named(CELL), place.named(WITHIN_CELL)
        outside += [behind, *(flag for word in place for flag in (word < 0, negation(word < 1)))]
    pe["projected"] = negation(any_of(*outside))


def fit(pe: Registers) -> None:
    """The affine warp: where the block's centre lands, and the steps from there to the centres of its quarters."""
    projected, unit, wide = pe["projected"], pe.grid.unit, position(pe.grid)
    to_quarter = pe.graph.constant(Fraction(1 / 16 / stages.POINT_OFFSET))
    centre: list[Value] = []
    across, down = centre.copy(), centre.copy()
    for axis in "xy":
        landed = [
            bilinear(pe.vector(f"knots_{axis}{point}"), pe.vector(f"within{point}") * 2**CELL_BITS, "lens")
            for point in range(len(POINTS))
        ]
        landed = [projected * word.named("lens_knot") * unit for word in landed]
        # A block that sits out lands outside the frame.
        centre.append(on_level(pe, (total(landed) / 4 + projected - 1).named(wide), wide))
        for steps, signs in zip((across, down), zip(*POINTS, strict=True), strict=True):
            spread = total(word * sign for word, sign in zip(landed, signs, strict=True)).named(wide)
            steps.append((on_level(pe, spread, "point_spread") * to_quarter).named("patch_slope"))
    pe["patch"] = (*centre, *across, *down)


def weigh(pe: Registers) -> None:
    """The block's weight, and its terms of the apex's sums. The first two and the last are as in `robust`."""
    *terms, seen = pe.vector("pixel_sums")
    pull = [_mean(pe, word, "block_pull", pe["boost"]) for word in terms[:2]]
    error, spread, texture = (_mean(pe, word, "block_mean") for word in terms[2:])
    seen = _mean(pe, seen, "block_share")
    key_texture, brightness, usable = pe.vector("key_means")
    share = reciprocal(key_texture, -16, 1).times(texture, "block_quotient", "block_share")
    ceiling = (texture + seen * stages.TEXTURE_FLOOR).named("block_quotient")
    within = (spread + (spread > ceiling) * (ceiling - spread)).named("block_mean")
    misfit = reciprocal(ceiling, -BLOCK_BITS - 4, 1).times(within, "block_quotient", "block_misfit")
    normalised = (misfit * pe.vector("all_exposure")[1]).named("normalised_residual")
    root = reciprocal((1 + normalised * normalised).named("robust_pivot"), 0, 19).named("robust_weight")
    weight = (root * root).named("robust_weight")
    capped, counted = (weight * pe["cap"]).named("robust_weight"), (weight * seen).named("robust_weight")
    shared = (capped * share).named("robust_weight")
    pe["pull"], pe["weights"] = pull, (capped, shared, share)
    lit = (capped * seen).named("robust_weight") * brightness
    sums = [counted, weight * spread, capped * error, lit, counted * misfit, *pe.vector("brightening") * shared]
    sums += [spread * pe["cap"], texture * pe["cap"], seen, usable, weight * texture / TEXTURE_DIVISOR]
    pe["weighted_sums"] = Vector(sums).named("weighted_sums")


def lift(pe: Registers, side: int) -> None:
    """The block's factor, which a node of the tree takes as it would its children's messages."""
    capped, shared, share = pe.vector("weights")
    excess = (pe["all_excess"] * share).named("sums_ratio")
    pull = _lift(pe, *(pe.vector("gain_pull") * excess - pe.vector("pull")).named("block_pull")).named("block_pull")
    vector = pull * (capped * pe["vector_weight"]).named("weight") * (pe.grid.unit * side**2)
    precision = pe.vector("curvature") * (shared * pe["edge_weight"]).named("weight") * (pe.grid.unit * side) ** 2
    words: list[Value] = []
    limit = MOST_BOOST + pe.grid.bits
    for part, name, level in ((vector, "vector", pe.vector("all_level")[0]), (precision, "precision", 0)):
        summed, amount = SignalSpec(f"message_{name}", guard_bits=2), MOST_BOOST - pe["boost"] + level
        words += part.named(summed).shifted(amount.named(exponent_signal(limit)), MOST_BOOST, limit, summed)
    pe["children"] = words
