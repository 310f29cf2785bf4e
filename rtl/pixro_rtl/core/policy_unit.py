"""The keyframe policy in hardware: a pipeline for each of its kernels, and the order in which they run."""

from collections import Counter
from itertools import pairwise

from amaranth import Module, Signal
from amaranth.lib.wiring import In, Out

from pixro.keyframes.policy import INPUTS
from pixro.keyframes.sequence import (
    CONCLUSION,
    DONE,
    NORMALISATIONS,
    OPENING,
    PREDICTION,
    REQUEST,
    RESULT,
    REVIEW,
    VERDICT,
)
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
        runs = (*PREDICTION, *REVIEW, *CONCLUSION)
        self.latency = lead_in + sum(self._units[name].latency + STEADY_INTERVAL // 2 for name in runs)
        super().__init__(
            {
                **{"restart": In(1), "advance": In(1), "inputs": In(p.port(*INPUTS, "inverse_focal", "window"))},
                **{"solve": Out(1), "request": Out(p.port(*REQUEST)), "solved": In(1), "result": In(p.port(*RESULT))},
                **{"idle": Out(1), "verdict": Out(p.port(*VERDICT))},
            }
        )

    def elaborate(self, platform: object) -> Module:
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

        def decide(phase: tuple[str, ...], then: str) -> None:
            """A state for each kernel, under its name. `rounds` counts for the one that repeats."""
            runs = Counter(phase)
            for name, following in pairwise([*runs, then]):
                evaluate(name, following if runs[name] == 1 else "count")
                if runs[name] > 1:
                    with m.State("count"):
                        m.d.sync += rounds.eq(rounds + 1)
                        with m.If(rounds == runs[name] - 1):
                            m.next = following
                        with m.Else():
                            m.next = name

        with m.FSM():
            with m.State("idle"):
                m.d.comb += self.idle.eq(1)
                with m.If(self.restart):
                    m.next = OPENING[0]
                with m.If(self.advance):
                    m.next = "lead_in"
            decide(OPENING, "idle")
            with m.State("lead_in"):
                m.d.sync += waited.eq(waited + 1)
                with m.If(waited == self._lead_in):
                    m.d.sync += waited.eq(0)
                    m.next = PREDICTION[0]
            decide(PREDICTION, "ask")
            with m.State("ask"):
                m.d.comb += self.solve.eq(1)
                m.next = "asked"
            with m.State("asked"), m.If(~self.solved):
                m.next = "solving"
            with m.State("solving"), m.If(self.solved):
                m.next = REVIEW[0]
            decide(REVIEW, "decide")
            with m.State("decide"):
                m.d.sync += rounds.eq(0)
                with m.If(state[DONE][0]):
                    m.next = CONCLUSION[0]
                with m.Else():
                    m.next = "ask"
            decide(CONCLUSION, "idle")
        return m
