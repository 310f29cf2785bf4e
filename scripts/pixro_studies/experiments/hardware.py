"""The formats of the fixed-point runs, and what an iteration costs on the array, read from its microcode."""

from collections.abc import Iterable

from pixro.optics.pinhole import Camera
from pixro.pe.tables import TableChoice, choose_formats
from pixro.settings import Settings
from pixro_rtl.array import array_design
from pixro_studies.experiments.declarations import Experiment, RateScan, Rendering


def formats_for(settings: Settings, view: Rendering) -> TableChoice:
    return choose_formats(None, settings, Camera.from_fov(view.size, view.size, view.fov))


def tables_of(experiments: Iterable[Experiment]) -> str:
    """The format tables of their fixed-point runs, and why."""
    runs = []
    for experiment in experiments:
        runs += [(case.settings, case.view) for case in experiment.cases if "fixed" in case.backends]
        if isinstance(experiment.body, RateScan):
            runs += [(Settings.preset("paper"), Rendering(size)) for size in experiment.body.sizes]
    return ", ".join(dict.fromkeys(str(formats_for(*run)) for run in runs)) or "none"


def cycles_per_iteration(settings: Settings, view: Rendering) -> int:
    return array_design(view.size, settings, formats_for(settings, view).table).cycles_per_iteration(settings)
