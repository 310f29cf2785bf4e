"""The streaming top's arrays."""

from dataclasses import dataclass
from itertools import accumulate
from math import prod

from pixro.fixed.datapath import format_of
from pixro.fixed.graph import SignalSpec
from pixro.schedule.passes import Plan, needs, written
from pixro_rtl.core.regmap import PACKET
from pixro_rtl.hls.storage import Storage


@dataclass(frozen=True)
class Memory:
    """A frame in 2x2 banks, or a row of words for each of some variables."""

    name: str
    signal: SignalSpec
    shape: tuple[int, ...]

    @property
    def pragmas(self) -> list[str]:
        if len(self.shape) == 2:
            return [f"#pragma HLS ARRAY_RESHAPE variable=memory::{self.name} type=complete dim=2"]
        return [f"#pragma HLS ARRAY_PARTITION variable=memory::{self.name} type=complete dim={dim}" for dim in (1, 2)]


def frame_name(plan: Plan, register: str, index: int) -> str:
    return f"{register}_{index}" if len(plan.program.layout[register]) > 1 else register


def first_slots(plan: Plan) -> list[int]:
    """Where each level's row starts in a row buffer. The pixels come last, as most buffers stop short of them."""
    return list(accumulate((columns for _, columns in plan.program.topology.shapes[:0:-1]), initial=0))[::-1]


def apex_results(plan: Plan) -> list[str]:
    """The registers that the apex holds only for the packet."""
    return [register for register in written(plan.apex) if register in PACKET and register not in plan.handed_down]


def memories(storage: Storage, plan: Plan) -> list[Memory]:
    program, topology = plan.program, plan.program.topology
    rows, columns = topology.shapes[1]
    frames = [
        Memory(frame_name(plan, register, index), signal, (2, 2, rows * columns))
        for register in plan.frames
        for index, signal in enumerate(program.layout[register])
    ]
    slots, reported = first_slots(plan)[0], needs(program.report)
    depths = [
        *(("pixel", register, topology.pixels) for register in plan.pixel_state),
        *(("node", register, topology.variables - topology.pixels - 1) for register in plan.node_state),
        *(("row", register, slots + topology.width * (register in reported)) for register in plan.handed_down),
        *(("row", register, slots) for register in plan.sums.values()),
        *(("apex", register, 1) for register in apex_results(plan)),
    ]
    return frames + [
        Memory(f"{kind}_{bank.name}", bank.signal, (depth, len(bank.words)))
        for kind, register, depth in depths
        for bank in storage.banks(register)
    ]


def memory_bits(storage: Storage) -> int:
    declared = memories(storage, Plan(storage.program))
    return sum(prod(memory.shape) * format_of(memory.signal, storage.formats).width for memory in declared)
