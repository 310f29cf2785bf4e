"""cocotb: the rules of the core's buses, checked at the clock's edges beside a test.

A solve leaves the buses idle for most cycles, so the monitors sleep while what they watch cannot have changed.
"""

from collections import Counter
from typing import Any

import cocotb
from cocotb.triggers import RisingEdge

from pixro.errors import MismatchError

OUTPUTS = (
    *("s_axis_tready", "m_axis_tdata", "m_axis_tvalid", "m_axis_tlast"),
    *(f"s_axil_{name}" for name in ("awready", "wready", "bresp", "bvalid", "arready", "rdata", "rresp", "rvalid")),
)
FLAGS = tuple(name for name in OUTPUTS if name.endswith(("ready", "valid")))
_REQUESTS = {"b": ("aw", "w"), "r": ("ar",)}
_PAYLOADS = {"b": ("bresp",), "r": ("rresp", "rdata")}


async def edge_with(clock: Any, flag: Any) -> None:
    """Returns at the next clock edge that finds the flag high."""
    await RisingEdge(clock)
    while flag.value != 1:
        await RisingEdge(flag)
        await RisingEdge(clock)


async def watch_outputs(dut: Any) -> None:
    """No output is ever X, and a beat that is offered stays as it is until it is taken."""
    for name in OUTPUTS:
        cocotb.start_soon(_watch_for_unknowns(dut, name))

    def beat() -> tuple[Any, ...]:
        return dut.m_axis_tvalid.value, dut.m_axis_tdata.value, dut.m_axis_tlast.value

    while True:
        await edge_with(dut.clk, dut.m_axis_tvalid)
        offered = beat()
        while not dut.m_axis_tready.value:
            await RisingEdge(dut.clk)
            if beat() != offered:
                raise MismatchError("core: a result beat changed while it was stalled")


async def _watch_for_unknowns(dut: Any, name: str) -> None:
    output = getattr(dut, name)
    while True:
        await RisingEdge(dut.clk)
        if set(str(output.value)) - {"0", "1"}:
            raise MismatchError(f"core: {name} is {output.value}")
        await output.value_change


async def watch_reset(dut: Any) -> None:
    """At a clock edge in reset, the first included, no `ready` or `valid` is high or unknown."""
    while True:
        await edge_with(dut.clk, dut.rst)
        for name in FLAGS:
            if getattr(dut, name).value != 0:
                raise MismatchError(f"core: {name} is {getattr(dut, name).value} during reset")


async def watch_register_bus(dut: Any) -> None:
    """A response follows the whole of its request, comes once, and stays as it is until it is taken."""

    def level(name: str) -> int:
        return int(getattr(dut, f"s_axil_{name}").value)

    taken: Counter[str] = Counter()
    stalled: dict[str, list[int] | None] = dict.fromkeys(_REQUESTS)
    while True:
        await RisingEdge(dut.clk)
        for response, requests in _REQUESTS.items():
            offer = [level(name) for name in _PAYLOADS[response]] if level(f"{response}valid") else None
            if offer and any(taken[request] <= taken[response] for request in requests):
                raise MismatchError(f"core: {response}valid is high with no whole request to answer")
            if stalled[response] not in (None, offer):
                raise MismatchError(f"core: the response on {response} changed while it was stalled")
            stalled[response] = None if level(f"{response}ready") else offer
            taken.update(name for name in (response, *requests) if level(f"{name}valid") and level(f"{name}ready"))
