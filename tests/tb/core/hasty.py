"""`lean` with no search, so that a solve is short enough for the benches that wake Python in every cycle."""

from pixro.methods.lean import Lean, apex, stages
from pixro.methods.lean.writer import Writer


class _FromTheGuess(Writer):
    def search(self):
        yield from self.prepare(self.levels[-1])
        yield from (self.at_apex(apex.aim, 0, direction=stages.STARTS[0]), self.at_apex(apex.launch))


class Hasty(Lean):
    def build(self, b, stages, schedule, damped):
        return _FromTheGuess(b, self.block).solve(stages)

    def build_tracker(self, b, stages):
        return _FromTheGuess(b, self.block).track(stages)
