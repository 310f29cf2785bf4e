"""The keyframe policy in hardware: a pipeline for each of its kernels, and the order in which they run."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib.wiring import In, Out

from pixro.keyframes.policy import INPUTS, NORMALISATIONS, REQUEST, RESULT, VERDICT
from pixro_rtl.core.parameters import STEADY_INTERVAL, CoreParameters
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import drive, pack
from pixro_rtl.datapath.pipeline import Pipeline


class PolicyUnit(Block):
    """Asks for solves of a frame until one will do, and keeps the attitude. The policy's kernels decide.

    Ports:
        restart   in   pulse it while `idle` for a track's first frame.
        advance   in   pulse it while `idle` for each later one.
        inputs    in   the gap, the zeroing, the step's limit and the settings. Hold them until `idle` again.
        solve     out  pulses to ask for the solve that `request` describes.
        request   out  held until that solve has ended.
        solved    in   the solver is idle. It must fall after `solve`.
        result    in   what the solver found.
        idle      out  the frame is done, and `verdict` holds.
        verdict   out  the attitude, and what became of the frame.

    Latency: about `latency` cycles and one solve. The first `lead_in` let the frame's last row be smoothed.
    """

    def __init__(self, parameters: CoreParameters, lead_in: int) -> None:
        self._parameters = p = parameters
        self._lead_in = lead_in
        self._units = {
            name: Pipeline(datapath, STEADY_INTERVAL, steady=True, tiled=True)
            for name, datapath in p.policy_units.items()
        }
        runs = dict.fromkeys(("predict", "review", "conclude"), 1) | {"normalise": NORMALISATIONS}
        self.latency = lead_in + sum(n * (self._units[name].latency + STEADY_INTERVAL // 2) for name, n in runs.items())
        super().__init__(
            {
                **{"restart": In(1), "advance": In(1), "inputs": In(p.port(*INPUTS, "inverse_focal", "window"))},
                **{"solve": Out(1), "request": Out(p.port(*REQUEST)), "solved": In(1), "result": In(p.port(*RESULT))},
                **{"idle": Out(1), "verdict": Out(p.port(*VERDICT))},
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        state = self._parameters.bundle(*dict.fromkeys(name for unit in self._units.values() for name in unit.outputs))
        for name, unit in self._units.items():
            m.submodules[name] = unit
            drive(m, unit.inputs, state, self.inputs, self.result)
            with m.If(unit.strobe):
                m.d.sync += pack(state, unit.outputs).eq(pack(unit.outputs))
        drive(m, self.request, state)
        drive(m, self.verdict, state)

        waited, rounds = Signal(range(max(self._lead_in, STEADY_INTERVAL) + 1)), Signal(range(NORMALISATIONS))

        def evaluate(name: str, then: str) -> None:
            """Offer a unit its inputs for one interval, and wait for what it gives."""
            unit = self._units[name]
            with m.State(name):
                m.d.comb += unit.valid.eq(waited != STEADY_INTERVAL)
                m.d.sync += waited.eq(waited + unit.valid)
                with m.If(unit.strobe):
                    m.d.comb += unit.valid.eq(0)
                    m.d.sync += waited.eq(0)
                    m.next = then

        with m.FSM():
            with m.State("idle"):
                m.d.comb += self.idle.eq(1)
                with m.If(self.restart):
                    m.next = "start_track"
                with m.If(self.advance):
                    m.next = "lead_in"
            evaluate("start_track", "idle")
            with m.State("lead_in"):
                m.d.sync += waited.eq(waited + 1)
                with m.If(waited == self._lead_in):
                    m.d.sync += waited.eq(0)
                    m.next = "predict"
            evaluate("predict", "ask")
            with m.State("ask"):
                m.d.comb += self.solve.eq(1)
                m.next = "asked"
            with m.State("asked"), m.If(~self.solved):
                m.next = "solving"
            with m.State("solving"), m.If(self.solved):
                m.next = "review"
            evaluate("review", "decide")
            with m.State("decide"):
                m.d.sync += rounds.eq(0)
                with m.If(state["done"][0]):
                    m.next = "conclude"
                with m.Else():
                    m.next = "ask"
            evaluate("conclude", "normalise")
            evaluate("normalise", "count")
            with m.State("count"):
                m.d.sync += rounds.eq(rounds + 1)
                with m.If(rounds == NORMALISATIONS - 1):
                    m.next = "idle"
                with m.Else():
                    m.next = "normalise"
        return m
