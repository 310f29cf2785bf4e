"""The experiments: the paper's six, four that it proposes, and a check on this implementation's gradient."""

from dataclasses import replace

from pixro.graph.topology import topology_of
from pixro.settings import GRADIENTS, Settings
from pixro_studies.experiments.declarations import Case, Experiment, Length, Panel, Scale

TOPOLOGIES = ("flat", "sharded")
REGULARISATIONS = {"low, σ_R = 1e-2": 1e-2, "mid, σ_R = 1e-3": 1e-3, "high, σ_R = 1e-4": 1e-4}
SWEEPS = Length(8, 8)
# With the paper's prior, a tree needs thousands of iterations to reach the error that an option leaves.
LOOSE_PRIOR = 0.1


def _paper(scale: Scale, topology: str, noise: float = 0.0, **overrides: object) -> Case:
    settings = Settings.preset("paper", topology=topology, **overrides)
    return Case(settings, replace(scale.view, noise=noise), scale.runs, scale.scan)


def _regularisations(scale: Scale, topology: str) -> dict[str, Case]:
    return {label: _paper(scale, topology, sigma_reg=sigma) for label, sigma in REGULARISATIONS.items()}


def convergence(scale: Scale) -> Experiment:
    cases = {
        topology: replace(_paper(scale, topology), runs=scale.headline_runs, length=scale.headline)
        for topology in (*TOPOLOGIES, "centralized")
    }
    longest = scale.headline.in_float
    cases["centralized"] = replace(cases["centralized"], length=Length(scale.extension.in_float, 0))
    long = {name: replace(cases[name], runs=scale.long_runs, length=Length(longest, longest)) for name in TOPOLOGIES}
    return Experiment(
        "Convergence",
        "The paper's settings: σ_P = 1e-2, σ_D = 0.1, and σ_R = 1e-2 flat or 1e-4 sharded. Centralized is gradient "
        "descent; it has no PEs, so it runs in float only.",
        (Panel("all runs", cases), Panel("the first runs, to the end in fixed point too", long)),
    )


def regularisation(scale: Scale) -> Experiment:
    flat, sharded = (_regularisations(scale, topology) for topology in TOPOLOGIES)
    apex = topology_of(scale.view.size, scale.view.size, "sharded").levels
    return Experiment(
        "Regularisation",
        f"σ_P = 1e-2 and σ_D = 0.1. Level 1 is the pixels and level {apex} the apex.",
        (
            Panel("flat", flat, logarithmic=False),
            Panel("flat, best tenth", flat, "best_tenth", logarithmic=False),
            Panel("flat, consensus", flat, "disagreement"),
            *(
                Panel(f"sharded, level {level}", sharded, f"level_{level}", logarithmic=False)
                for level in (1, apex // 2 + 1, apex)
            ),
        ),
    )


def uncertainty(scale: Scale) -> Experiment:
    return Experiment(
        "Uncertainty",
        "The covariance that the variables claim, and their real error in units of it. The prior at the current "
        "mean counts as evidence in both graphs.",
        tuple(
            Panel(f"{topology}, {metric}", _regularisations(scale, topology), metric)
            for metric in ("uncertainty", "overconfidence")
            for topology in TOPOLOGIES
        ),
    )


def prior(scale: Scale) -> Experiment:
    cases = {
        f"σ_P = 1e-{power}": _paper(scale, "flat", sigma_reg=1e-3, sigma_prior=1 / 10**power) for power in (1, 2, 3, 4)
    }
    return Experiment(
        "Prior strength",
        "The flat graph with σ_D = 0.1 and σ_R = 1e-3.",
        (Panel("flat", cases, logarithmic=False), Panel("flat, consensus", cases, "disagreement")),
    )


def noise(scale: Scale) -> Experiment:
    return Experiment(
        "Image noise",
        "Gaussian noise on both frames, where white is 1, before they are clipped and rounded to 8 bits. Weak "
        "regularisation is σ_R = 1e-3 and strong 1e-4.",
        tuple(
            Panel(
                f"{topology}, {strength}",
                {f"noise {sigma:g}": _paper(scale, topology, sigma, sigma_reg=sigma_reg) for sigma in (0.0, 0.05, 0.1)},
                logarithmic=False,
            )
            for strength, sigma_reg in (("weak", 1e-3), ("strong", 1e-4))
            for topology in TOPOLOGIES
        ),
    )


def size(scale: Scale) -> Experiment:
    return Experiment(
        "Graph size and iteration rate", "The rate is of the paper's schedule, in CPU time on one core.", scale.rates
    )


def faults(scale: Scale) -> Experiment:
    options: dict[str, dict[str, float]] = {
        "none": {},
        "50% idle": {"idle": 0.5},
        "50% dropped": {"drop": 0.5},
        "damping 0.5": {"damping": 0.5},
        "10% dead": {"dead": 0.1},
        "10% cut": {"cut": 0.1},
    }
    priors = {"flat": None, "sharded": LOOSE_PRIOR}
    cases = {
        topology: {
            label: replace(
                _paper(scale, topology, sigma_prior=priors[topology], **option),
                view=scale.small_view,
                length=scale.extension,
            )
            for label, option in options.items()
        }
        for topology in TOPOLOGIES
    }
    return Experiment(
        "Asynchrony, damping and faults",
        f"The paper's settings, but σ_P = {LOOSE_PRIOR:g} for the tree. The error over all variables counts dead and "
        "cut-off ones; the result is the apex, or the mean of the living pixels.",
        tuple(
            Panel(f"{topology}, {part}", cases[topology], metric, logarithmic=topology == "sharded")
            for part, metric in (("all variables", "error"), ("result", "result_error"))
            for topology in TOPOLOGIES
        ),
    )


def subset(scale: Scale) -> Experiment:
    def panel(title: str, sigma: float) -> Panel:
        view = replace(scale.small_view, noise=sigma)
        cases = {
            label: Case(Settings.preset("fast", subset=share), view, scale.runs, SWEEPS)
            for label, share in (("all pixels", 1.0), ("1 in 4", 1 / 4), ("1 in 16", 1 / 16), ("1 in 64", 1 / 64))
        }
        return Panel(title, cases)

    return Experiment(
        "A subset of the pixels",
        "The fast preset, with photometric factors on a random share of the pixels.",
        (panel("clean", 0.0), panel("noise 0.02", 0.02)),
    )


def rig(scale: Scale) -> Experiment:
    def panel(title: str, blind: bool) -> Panel:
        alone = Case(Settings.preset("fast"), replace(scale.small_view, noise=0.02, blind=blind), scale.runs, SWEEPS)
        return Panel(title, {"alone": alone, "in a rig": replace(alone, rig=True)})

    return Experiment(
        "Two cameras",
        "The first camera's error with the fast preset and noise 0.02, alone and with its apex joined to that of a "
        "second camera. The second sees another scene, and the mounting differs from run to run.",
        (panel("both cameras see", False), panel("the first sees a blank wall", True)),
    )


def schedule(scale: Scale) -> Experiment:
    cases = {
        "sync, paper": replace(_paper(scale, "sharded"), length=scale.headline),
        f"sync, σ_P = {LOOSE_PRIOR:g}": replace(
            _paper(scale, "sharded", sigma_prior=LOOSE_PRIOR), length=scale.extension
        ),
        "sweep, fast": Case(Settings.preset("fast"), scale.view, scale.runs, SWEEPS),
    }
    return Experiment(
        "Sweep against sync",
        "The sharded graph under both schedules. Cycles are those of the array, with the default formats and window.",
        (Panel("by iterations", cases), Panel("by cycles", cases, against="cycles")),
    )


def gradient(scale: Scale) -> Experiment:
    def panel(title: str, topology: str, **overrides: float) -> Panel:
        cases = {
            name: replace(_paper(scale, topology, gradient=name, **overrides), length=Length(scale.scan.in_float, 0))
            for name in GRADIENTS
        }
        return Panel(title, cases, logarithmic=False)

    return Experiment(
        "The image gradient",
        "Every other experiment takes frame a's gradient at the pixel itself (own). The paper's equation "
        "differentiates the warped sample of frame b (warped), which only the float model does.",
        (
            panel("sharded", "sharded"),
            panel("flat", "flat"),
            panel("flat, σ_R = 1e-3", "flat", sigma_reg=1e-3),
            panel("flat, σ_R = 1e-3, noise 0.1", "flat", sigma_reg=1e-3, noise=0.1),
        ),
    )


EXPERIMENTS = {
    declare.__name__: declare
    for declare in (
        convergence,
        regularisation,
        uncertainty,
        prior,
        noise,
        size,
        faults,
        subset,
        rig,
        schedule,
        gradient,
    )
}
