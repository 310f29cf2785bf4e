"""cocotb: a given video through a core that tracks, in any simulator. It hands back each frame's status."""

from typing import Any

import cocotb

from pixro.pe.tracker import encode_turn
from pixro_rtl.core.expected_packets import ExpectedTrack
from pixro_rtl.core.regmap import Control, register_values
from pixro_tb.core.bus_words import timeout, working_frame, writes
from pixro_tb.core.monitors import watch_outputs
from pixro_tb.core.scoreboard import check
from pixro_tb.core.session import CoreDriver
from pixro_tb.runner import hand_back, job


@cocotb.test()
async def track(dut: Any) -> None:
    """`turns` are by the index of their frame, which waits for the packet before it. Others load during a match."""
    parameters, settings, camera, frames, turns = job()
    core = CoreDriver(dut, parameters, timeout(parameters, settings, tracking=True) + 2 * frames[0].size)
    await core.reset()
    cocotb.start_soon(watch_outputs(dut))
    values = register_values(parameters, camera, settings) | {"control": (int(Control.KEYFRAMES),)}
    await core.write(writes(parameters, values))
    model = ExpectedTrack(parameters, working_frame(parameters, frames[0]), 1, camera, settings, estimates=False)
    statuses, queued = [], 0
    for index, frame in enumerate(frames):
        if index in turns:
            await core.write(writes(parameters, {"turn": encode_turn(turns[index]), "foretell": [1]}))
        while queued <= index or (queued == index + 1 < len(frames) and queued not in turns):
            core.queue(frames[queued])
            queued += 1
        working, packet = working_frame(parameters, frame), await core.result()
        expected = model.expect(working, index + 1, turn=turns.get(index)) if index else model.opening
        check(parameters, packet, expected, index + 1, await core.read("saturation"))
        statuses.append(packet.status)
    hand_back(statuses)
