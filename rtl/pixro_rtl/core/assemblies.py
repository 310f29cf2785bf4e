"""The two ways to build what lies behind a core's buses: a pipeline for each pass, or one engine."""

from collections.abc import Mapping, Sequence

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring

from pixro_rtl.core.engine_solver import EngineSolver
from pixro_rtl.core.frame_store import FrameFeed, FrameStore
from pixro_rtl.core.lite import RegisterFile
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Control
from pixro_rtl.core.routes import check_routes
from pixro_rtl.core.staged_solvers import solver_for
from pixro_rtl.core.track_keeper import SolverTracking, Tracking
from pixro_rtl.datapath.bundle import drive
from pixro_rtl.datapath.words import assign, registered
from pixro_rtl.engine.cycles import solve_cycles, tracked_cycles


def control_flag(registers: RegisterFile, flag: Control) -> Value:
    return registers.writable["control"][0][flag.bit_length() - 1]


class PassAssembly:
    def __init__(self, p: CoreParameters) -> None:
        check_routes(p)
        self.solver, self.store = solver_for(p), FrameStore(p)
        self.tracking = SolverTracking(p, self.store.latency) if p.tracks else None

    def solve_cycles(self, sweeps: Sequence[int]) -> int:
        return self.solver.estimated_cycles(sweeps)

    def tracked_cycles(self) -> int:
        assert self.tracking is not None
        return self.tracking.latency + self.solver.estimated_cycles([1], single=True)

    def holds(self, registers: RegisterFile) -> Value:
        """No frame may be taken."""
        return control_flag(registers, Control.HOLD)

    def large_steps(self, m: Module, limit: Signal) -> Value:
        """Some bit is high if the last step exceeds the limit."""
        return registered(m, Cat((step > limit) | (step + limit < 0) for step in self.solver.result["step"]), "large")

    def link_frames(self, m: Module) -> None:
        wiring.connect(m, self.solver.frame_a, self.store.frame_a)
        wiring.connect(m, self.solver.frame_b, self.store.frame_b)

    def link_track(self, m: Module, registers: RegisterFile, reports: Mapping[str, Signal], step_limit: Signal) -> None:
        solver, store, tracking = self.solver, self.store, self.tracking
        assert tracking is not None
        request = tracking.request
        m.d.comb += store.on_keyframe.eq(tracking.active & ~request["on_previous"][0])
        drive(m, tracking.settings, solver.settings, {"step_limit": [step_limit]})
        drive(m, tracking.result, solver.result)
        drive(m, solver.exposure, {"exposure": request["sweep_exposure"]})
        m.d.comb += [tracking.solved.eq(solver.idle), solver.smoothed.eq(tracking.active)]
        m.d.sync += solver.single.eq(tracking.active & ~request["full"][0] & ~store.frames.ready)
        with m.If(tracking.solve):
            m.d.sync += [solver.start.eq(1), Cat(solver.settings["start"]).eq(Cat(request["start"]))]


class EngineAssembly:
    def __init__(self, p: CoreParameters, calibration: Sequence[int]) -> None:
        self._design, self._rolling, self.store = p.engine, p.engine.is_rolling(calibration), FrameFeed(p)
        self.solver = EngineSolver(p, self.store.latency, calibration)
        self.tracking = Tracking(self.solver, {})

    def solve_cycles(self, sweeps: Sequence[int]) -> int:
        return self.store.latency + solve_cycles(self._design, sweeps, self._rolling)

    def tracked_cycles(self) -> int:
        return self.store.latency + tracked_cycles(self._design, self._rolling)

    def holds(self, registers: RegisterFile) -> Value:
        return control_flag(registers, Control.HOLD) | ~self.solver.calibrated

    def large_steps(self, m: Module, limit: Signal) -> Value:
        return Value.cast(~self.solver.converged)

    def link_frames(self, m: Module) -> None:
        wiring.connect(m, self.store.write, self.solver.write)
        assign(m, self.solver.buffers, self.store.buffers)

    def link_track(self, m: Module, registers: RegisterFile, reports: Mapping[str, Signal], step_limit: Signal) -> None:
        solver, store, written, foretold = self.solver, self.store, registers.writable, Signal()
        m.d.comb += store.on_keyframe.eq(self.tracking.active & ~solver.request["on_previous"][0])
        m.d.comb += [store.stamp.eq(written["stamp"][0]), store.stamped.eq(control_flag(registers, Control.STAMPED))]
        m.d.comb += [solver.load.eq(written["calibration"][0]), reports["calibrated"].eq(solver.loaded)]
        with m.If(store.frames.ready & store.frames.payload.good):
            m.d.sync += [solver.foretold.eq(foretold), foretold.eq(0)]
        with m.If(written["foretell"][0]):
            m.d.sync += foretold.eq(1)
