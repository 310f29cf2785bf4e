"""`pixro_rtl.Core` as a user meets it, and what identifies and defines a build."""

import gc
import subprocess
import sys
from dataclasses import replace

import pytest

import pixro_rtl
from pixro.errors import InputError, Notice
from pixro.fixed.table import FormatTable
from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro.schedule.passes import Plan
from pixro.schedule.steps import Run
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import register_map
from pixro_rtl.core.units import units_of

pytestmark = pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
FAST = CoreParameters(16, 16, method_from("fast"), shipped_formats("fast"))


@pytest.fixture(autouse=True)
def collect_unused_blocks():
    """While their warnings are still filtered."""
    yield
    gc.collect()


def test_the_package_loads_amaranth_only_for_a_component():
    code = (
        "import sys, pixro_rtl; assert 'amaranth' not in sys.modules; pixro_rtl.Core; assert 'amaranth' in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"size": 3}, "sides must be from 4"),
        ({"size": 16.0}, "size must be an integer"),
        ({"interval": 0}, "interval must be from 1"),
        ({"preset": "paper"}, "lacks the sync schedule"),
        ({"fov": 60, "intrinsics": (14, 14, 7.5, 7.5)}, "not both"),
        ({"intrinsics": (14, 14)}, "fx, fy, cx and cy"),
        ({"iterations": 70_000}, "at most 65535"),
        ({"fov": 140, "formats": "fast"}, "cannot hold"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        pixro_rtl.Core(**{"size": 16} | options)


def test_a_widened_table_is_announced():
    with pytest.warns(Notice, match="table is wide"):
        pixro_rtl.Core(4, fov=140)


@pytest.mark.deep
def test_the_options_reach_the_registers(simulate):
    core = pixro_rtl.Core(8, 4, intrinsics=(8, 6, 3.5, 1.5), iterations=7, interval=2)
    parameters = replace(FAST, width=8, height=4, interval=2)
    registers = register_map(parameters)
    aspect = parameters.format("aspect").encode(6 / 8)

    async def testbench(ctx):
        bus = core.s_axil
        ctx.set(bus.rready, 1)
        for name, value in {
            "size": 4 << 16 | 8,
            "iterations": 7,
            "aspect": aspect,
            "digest": parameters.digest,
        }.items():
            ctx.set(bus.araddr, registers[name].address)
            ctx.set(bus.arvalid, 1)
            await ctx.tick().until(bus.arready)
            ctx.set(bus.arvalid, 0)
            assert await ctx.tick().sample(bus.rdata).until(bus.rvalid) == (value,), name

    simulate(core, testbench)


def test_the_digest_follows_all_that_fixes_a_build():
    mean = FAST.formats["mean"]
    formats = [replace(mean, **change) for change in ({"width": 31}, {"fraction": 3}, {"overflow": "wrap"})]
    formats.append(replace(mean, rounding="even" if mean.rounding == "floor" else "floor"))
    changes = [{"width": 17}, {"height": 17}, {"method": method_from("robust")}, {"interval": 2}]
    changes += [{"formats": FAST.formats.updated({"mean": format})} for format in formats]
    assert len({replace(FAST, **change).digest for change in [{}, *changes]}) == len(changes) + 1


def test_a_tables_digest_ignores_its_order_and_survives_its_file(tmp_path):
    FormatTable(dict(reversed(list(FAST.formats.items())))).save(tmp_path / "table.toml")
    assert FormatTable.load(tmp_path / "table.toml").digest == FAST.formats.digest


@pytest.mark.parametrize("robust", [False, True])
def test_every_kernel_of_a_sweep_is_in_a_unit(robust):
    parameters = CoreParameters(16, 16, method_from("robust" if robust else "fast"), shipped_formats("wide"))
    program, placed = parameters.program, {kernel.name for unit in parameters.units.values() for kernel in unit.kernels}
    assert placed >= {step.kernel.name for step in (*program.iteration, *program.report) if isinstance(step, Run)}


def test_the_units_follow_a_change_to_the_program():
    program = FAST.program
    added = Run(range(1), program.kernels["centre"])
    units = units_of(Plan(replace(program, iteration=(added, *program.iteration))), [], [])
    assert [kernel.name for kernel in units["warp"].kernels] == ["centre", "warp"]
