"""The LiteX wrapper around the core, with a testbench in the core's place."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("litex", reason="LiteX is not installed: install the 'soc' extra")

from litex.build.generic_platform import GenericPlatform
from migen import Instance, Module, passive, run_simulation

from pixro_systems.soc.peripheral import Framer, PixroDMA


def manifest(folder, name="pixro"):
    (folder / f"{name}_core_manifest.json").write_text(json.dumps({"options": {"width": 5, "height": 5}}))
    return folder


def send(endpoint, transfers, rng):
    for transfer in transfers:
        for index, word in enumerate(transfer):
            yield from (endpoint.data.eq(word), endpoint.last.eq(index == len(transfer) - 1), endpoint.valid.eq(1))
            yield
            while not (yield endpoint.ready):
                yield
            yield endpoint.valid.eq(0)
            yield from [None] * rng.integers(2)
    yield from [None] * 2


@pytest.mark.parametrize(("width", "height"), [(4, 4), (5, 5), (7, 5)])
def test_the_framer_marks_frames_and_lines_and_recovers_from_a_short_transfer(width, height):
    framer, rng, video = Framer(width, height), np.random.default_rng(0), []
    a, b, c = rng.integers(256, size=(3, width * height)).tolist()
    padding = [0xEE] * (-width * height % 4)

    @passive
    def receive(source):
        while True:
            yield source.ready.eq(int(rng.integers(2)))
            yield
            if (yield source.valid) and (yield source.ready):
                video.append(((yield source.data), (yield source.first), (yield source.last)))

    transfers = [a + padding + b + padding, a[:12], c + padding]
    run_simulation(framer, [send(framer.sink, transfers, rng), receive(framer.source)])
    frames = (a, b, a[:12], c)
    assert video == [(pixel, i == 0, i % width == width - 1) for frame in frames for i, pixel in enumerate(frame)]


def test_a_packet_waits_for_its_transfer_which_ends_with_it(tmp_path):
    peripheral, written = PixroDMA(GenericPlatform("", []), manifest(tmp_path)), []
    writer, beats = peripheral.packets, [0x0102030405060708, 0x1112131415161718]

    def firmware():
        yield from [None] * 10
        yield from (writer._base.storage.eq(0x100), writer._length.storage.eq(64), writer._enable.storage.eq(1))
        yield writer.bus.ack.eq(1)
        for _ in range(30):
            yield
            if (yield writer.bus.stb):
                written.append((4 * (yield writer.bus.adr), (yield writer.bus.dat_w)))
        assert ((yield writer._done.status), (yield writer._offset.status)) == (1, 4)

    class Absent:
        lower = staticmethod(lambda instance: Module())

    core = passive(send)(peripheral.core.source, [beats, [1]], np.random.default_rng(0))
    run_simulation(peripheral, [firmware(), core], special_overrides={Instance: Absent})
    assert written == [(0x100, 0x05060708), (0x104, 0x01020304), (0x108, 0x15161718), (0x10C, 0x11121314)]


def test_the_manuals_example_adds_two_builds_to_a_soc(tmp_path, monkeypatch):
    from litex.soc.integration.soc_core import SoCCore

    from pixro_systems.soc import peripheral

    (example,) = re.findall(
        r"^```python\n(.*?)^```", (Path(__file__).parents[3] / "docs/guide/soc.md").read_text(), re.M | re.S
    )
    (tmp_path / "core").mkdir()
    manifest(manifest(tmp_path / "core"), "left")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(Path(peripheral.__file__).parent)
    soc = SoCCore(GenericPlatform("", []), 1_000_000, integrated_rom_size=0x1000, with_uart=False)
    exec(example, {"soc": soc})
    soc.finalize()
    assert soc.bus.regions["pixro_core"].origin != soc.bus.regions["left_core"].origin
    assert {"pixro_core", "left_core"} <= set(soc.csr_regions)
