import shutil

import pytest

from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro_rtl.core.parameters import CoreParameters
from pixro_tb.core.pipelines import WrappedPipelines
from pixro_tb.stimuli import random_formats


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.deep) for seed in (1, 2, 3))])
def test_every_unit_equals_the_model_on_a_random_table(seed, tally):
    shipped = CoreParameters(24, 16, method_from("robust"), shipped_formats("robust"))
    units = CoreParameters(
        24, 16, method_from("robust"), random_formats(shipped.program, shipped.formats, seed)
    ).datapaths
    intervals = {name: 1 + (seed + index) % 3 for index, name in enumerate(units)}
    wrapped = WrappedPipelines.of(units, intervals, frugal=() if seed % 2 else units)
    tally("words, the core's pipelines", wrapped.check("icarus", bursts=6))
