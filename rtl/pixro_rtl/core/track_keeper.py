"""The bookkeeping of a track around its policy: which frames belong to it, the gaps, and its part of a packet."""

from collections.abc import Mapping

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pixro.keyframes.rules import LONGEST_GAP
from pixro.keyframes.sequence import REQUEST, RESULT
from pixro_rtl.core.buses import BEAT_BITS, DATA_BITS
from pixro_rtl.core.frame_store import FRAME
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.policy_unit import PolicyUnit
from pixro_rtl.core.regmap import EXTENSION, TRACK_STATUS, Status
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import Source, drive
from pixro_rtl.datapath.words import assign, one_hot, registered


class Tracking(Block):
    """A track is a run of smoothed frames. A bad or dropped frame is a gap in it, and a raw one ends it.

    Ports:
        frame, take      in   the frame on offer, and the pulse that takes it.
        follows          out  that frame can be matched with an earlier one, whether in a track or as a pair.
        number           in   the number of the frame that was taken last.
        zero             in   pulse it to count the attitude from the next frame that is taken.
        active           out  the frame that was taken last is part of a track.
        busy             out  it is still being worked on. Once this falls, the next three hold.
        renew            out  it becomes the keyframe.
        status, beats    out  the status bits that tracking and dropping add, and the packet's `EXTENSION`.
        retire           in   pulse it after that, for each good frame.

    Latency: that of the `policy`, which has the ports of `PolicyUnit` that do not concern a solver.
    """

    def __init__(self, policy: Block, ports: Mapping[str, wiring.Member]) -> None:
        self._policy = policy
        super().__init__(
            {
                **{"frame": In(FRAME), "take": In(1), "follows": Out(1), "number": In(DATA_BITS), "zero": In(1)},
                **ports,
                **{"active": Out(1), "busy": Out(1), "renew": Out(1), "retire": In(1)},
                **{"status": Out(TRACK_STATUS.bit_length()), "beats": Out(BEAT_BITS).array(sum(EXTENSION.values()))},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        policy = self._policy
        frame, verdict = self.frame, policy.verdict
        in_track, in_pairs, first, missed_some = Signal(), Signal(), Signal(), Signal()
        zero_wanted, zeroed, timestamp = Signal(), Signal(), Signal(BEAT_BITS, reset_less=True)
        m.d.comb += self.follows.eq(Mux(frame.smoothed, in_track, in_pairs))
        tracked = frame.good & frame.smoothed

        gap, after_bad = Signal(range(LONGEST_GAP + 1)), Signal()
        periods = Mux(after_bad, gap, 0) + frame.missed[: len(gap)] + 1
        with m.If(self.take):
            m.d.sync += [self.active.eq(tracked), first.eq(~in_track), timestamp.eq(frame.timestamp)]
            m.d.sync += [in_track.eq(Mux(frame.good, frame.smoothed, in_track)), in_pairs.eq(frame.good & ~tracked)]
            m.d.sync += [after_bad.eq(~frame.good), missed_some.eq(frame.missed.any())]
            m.d.sync += gap.eq(Mux(frame.missed[len(gap) :].any() | (periods > LONGEST_GAP), LONGEST_GAP, periods))
            with m.If(tracked):
                m.d.sync += [zeroed.eq(zero_wanted), zero_wanted.eq(0)]
        with m.If(self.zero):
            m.d.sync += zero_wanted.eq(1)

        starting = registered(m, self.take & tracked, "starting", reset=True)
        m.d.comb += [policy.restart.eq(starting & first), policy.advance.eq(starting & ~first)]
        m.d.comb += [self.busy.eq(starting | ~policy.idle), self.renew.eq(verdict["keyframe"][0])]
        self._link_policy(m, {"frame_gap": [gap], "zero": [zeroed]})

        previous, key, matched_with = (Signal(DATA_BITS, name=name) for name in ("previous", "key", "matched_with"))
        with m.If(self.retire):
            m.d.sync += [previous.eq(self.number), key.eq(Mux(self.renew, self.number, key))]
            m.d.sync += matched_with.eq(Mux(first, 0, Mux(policy.request["on_previous"][0], previous, key)))
        assign(m, self.beats, [*verdict["attitude"], timestamp, matched_with, Mux(first, 0, verdict["misfit"][0])])
        flags = {
            Status.ATTITUDE: self.active,
            Status.KEYFRAME: self.active & self.renew,
            Status.ORIGIN: self.active & (first | zeroed),
            Status.FULL_SOLVE: self.active & ~first & policy.request["full"][0],
            Status.LOST: self.active & verdict["lost"][0],
            Status.GAP: missed_some,
            Status.GUESSED: self.active & verdict["guessed"][0],
        }
        m.d.comb += self.status.eq(one_hot((raised, Const(int(flag))) for flag, raised in flags.items()))
        return m

    def _link_policy(self, m: Module, inputs: Source) -> None:
        drive(m, self._policy.inputs, inputs)


class SolverTracking(Tracking):
    """With a policy unit of its own, which asks a solver for its matches.

    Ports:
        settings        in   the solver's, and the step's limit.
        solve, request  out  as for `PolicyUnit`.
        solved, result  in   likewise.
    """

    def __init__(self, p: CoreParameters, lead_in: int) -> None:
        ports = {"settings": In(p.port("step_limit", "inverse_focal", "window")), "solve": Out(1)}
        ports |= {"request": Out(p.port(*REQUEST)), "solved": In(1), "result": In(p.port(*RESULT))}
        super().__init__(policy := PolicyUnit(p, lead_in), ports)
        self.latency = policy.latency

    def _link_policy(self, m: Module, inputs: Source) -> None:
        m.submodules.policy = policy = self._policy
        m.d.comb += [self.solve.eq(policy.solve), policy.solved.eq(self.solved)]
        drive(m, policy.inputs, self.settings, inputs)
        drive(m, policy.result, self.result)
        drive(m, self.request, policy.request)
