"""What `explore` says of the hardware. The search itself is replaced by a shipped table."""

import argparse
import shlex
from pathlib import Path

import pytest

from pixro.errors import InputError
from pixro.explore.objective import Bits
from pixro.methods.formats import shipped_formats
from pixro_cli.commands import explore
from pixro_cli.explore_target import target_from
from pixro_rtl.cost.core_resources import CoreTarget
from pixro_rtl.synthesis.fpga import Resources

FAST = shipped_formats("fast")


def targets(flags):
    parser = argparse.ArgumentParser()
    explore.configure(parser)
    args = parser.parse_args(flags.split())
    return target_from(args, explore.study_from(args))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--frame-rate 30", "needs --device"),
        ("--device ecp5-25f --frame-rate nan", "--frame-rate must be above 0"),
        ("--device ecp5-25f --interval 2", "chosen by --device"),
        ("--device ecp5-25f --frame-rate 1000", "28 multipliers need an interval of"),
        ("--device ecp5-25f --fold 2", "some for the array"),
        ("--backend array --minimise luts", "some for the array"),
        ("--backend array --size 24", "power of two"),
        ("--backend array --confirm", "--liberty"),
        ("--backend core --preset paper", "sync schedule"),
        ("--drift 0.1", "needs --keyframes"),
        ("--keyframes", "needs the robust preset"),
        ("--keyframes --preset robust --drift 0", "--drift must be above 0"),
    ],
)
def test_bad_targets_are_refused_before_any_work(pixro, flags, cause):
    assert pixro("explore", *flags.split()).refused(cause) and not Path("build").exists()


def test_a_method_that_no_hardware_of_that_size_has_is_searched_by_bits(capsys):
    objective, sizing = targets("--preset paper --size 12")
    assert isinstance(objective, Bits) and sizing is None and "minimises bits" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "moved", "unmoved"),
    [
        ("--minimise luts", "message_precision", None),
        ("--minimise block-rams", "held_kalman_gain", "solve_back"),
        ("--backend array --fold 8", "offset", "solve_back"),
    ],
)
def test_each_objective_follows_its_own_resource(flags, moved, unmoved):
    objective, _ = targets(flags)

    def saving(signal):
        return objective.price(FAST) - objective.price(FAST.updated({signal: FAST[signal].with_width(12)}))

    assert saving(moved) > 5 * (abs(saving(unmoved)) if unmoved else 0)


@pytest.mark.parametrize(
    ("rate", "luts", "block_rams", "interval", "cause"),
    [
        (10, {}, 10, 5, None),
        (10, {5: 24_000, 6: 23_000}, 10, 7, None),
        (10, {}, 57, 5, "block RAMs (57 of 56)"),
        (10, {5: 24_000, 6: 24_000}, 10, 6, "LUTs (24,000 of 18,944), as 22% of the LUTs"),
        (1900, {5: 24_000}, 10, 5, "LUTs (24,000 of 18,944)"),
        (2050, {}, 10, 5, "gives 2,000 frames/s"),
    ],
)
def test_a_device_gets_the_least_interval_that_fits_or_a_reason(monkeypatch, rate, luts, block_rams, interval, cause):
    monkeypatch.setattr(CoreTarget, "cycles", lambda self, *_: 5000 * self.interval)
    monkeypatch.setattr(
        CoreTarget, "estimate", lambda self, _: Resources(luts.get(self.interval, 16_000), 1000, 20, block_rams)
    )
    _, sizing = targets(f"--device ecp5-25f --size 32 --frame-rate {rate}")
    hardware = sizing.of(FAST, print)
    assert hardware.record["interval"] == interval and hardware.record["fits"] == (cause is None)
    assert cause is None or (cause in hardware.failure and "LFE5U-25F" in hardware.failure)


def test_the_printed_command_emits_the_design_that_was_costed(pixro):
    _, sizing = targets("--backend array --size 4 --fold 2 --fov 70 --iterations 3 --out found")
    FAST.save(Path("found/formats.toml"))
    command = shlex.split(sizing.of(FAST, print).command)
    assert {"--fold", "--fov", "--iterations"} < set(command) and pixro(*command[1:]).code == 0
    with pytest.raises(InputError, match="--fold"):
        targets("--backend array --size 4 --fold 8")
