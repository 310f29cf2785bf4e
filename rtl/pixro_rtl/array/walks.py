"""The instructions of a folded PE's walks through its block. `pixro_rtl.array.folding` decides what each walk does."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, groupby

from pixro.graph.topology import GRID_PORTS
from pixro.schedule.steps import Fetch, Receive, Reduce, Run
from pixro_rtl.array.folding import Task, Timetable, Version, moved, stored_reads
from pixro_rtl.array.routines import Action, CopyToSettings, RoutineList, uncounted
from pixro_rtl.datapath.microcode.instruction import (
    OWN_LINK,
    STORE_PORT,
    Cell,
    Function,
    Instruction,
    LinkSource,
    Origin,
    Port,
    Sequencing,
    Successor,
    Word,
    stored_bits,
)

Words = tuple[Word, ...]


@dataclass(frozen=True)
class Walk:
    """The instructions at each time of a walk, from 0 to 2f. They store every word, needed or not."""

    places: tuple[tuple[Instruction, ...], ...]


Piece = tuple[int, Action] | Walk  # a step between walks comes with its place in the routine


def fold(listing: RoutineList, fold_level: int, steps: Sequence[Action]) -> list[Piece]:
    if not fold_level:
        return list(enumerate(steps))
    timetable, period, names = Timetable(listing, fold_level, steps), 2 * fold_level, count()

    def stretch(task: Task) -> tuple[int, bool]:
        return (task.time // period, False) if task.level is None else ((task.time - 1) // period, True)

    pieces: list[Piece] = []
    for (number, walking), tasks in groupby(sorted(timetable.tasks, key=stretch), stretch):
        if walking:
            pieces.append(_Walker(timetable, names).walk(tasks, number * period))
        else:
            pieces += [(task.index, task.step) for task in tasks]
    return pieces


class _Walker:
    def __init__(self, timetable: Timetable, names: Iterator[int]) -> None:
        self.timetable, self.names = timetable, names
        self.listing, self.recipes, self.top = timetable.listing, timetable.recipes, timetable.top
        self.places: defaultdict[int, list[Instruction]] = defaultdict(list)
        self.held: dict[Version, Words] = {}  # in the register file

    def walk(self, tasks: Iterable[Task], began: int) -> Walk:
        for task in tasks:
            self._do(task, task.time - began)
        return Walk(tuple(tuple(self.places[time]) for time in range(2 * self.top + 1)))

    def _do(self, task: Task, time: int) -> None:
        step, level = task.step, task.level
        assert level is not None and not isinstance(step, CopyToSettings)
        match step:
            case Run():
                given = {name: self._need(value, time) for name, value in task.reads.items()}
                instructions = self.listing.instructions(step.kernel)
                noted = (replace(i, origin=i.target and Origin(task.index, i.target, level)) for i in instructions)
                made = self._evaluate(step, noted, given, time)
            case Receive():
                made = {step.target: self._need(task.reads[step.source], self.top - level - 1)}
            case Reduce():
                made = {step.target: self._sum(task, step, time)}
            case Fetch():
                made = {"taps": self._fetch(task, time)}
            case _:
                raise step.refused_by("a folded array")
        for name, value in task.writes.items():
            self._keep(value, made[name], time)

    def _fresh(self, register: str) -> Words:
        return self.listing.words(register, f"{register}#{next(self.names)}")

    def _cells(self, value: Version) -> list[Cell]:
        version = 0 if self.timetable.last.get(value[:2]) == value else value.version
        return self.listing.cells(value.register, value.level, version)

    def _resident(self, value: Version) -> Words | None:
        """The words of a value that stays in the register file between walks."""
        if value.level < self.top and value.register not in self.recipes.constants:
            return None
        return self.listing.words(value.register, "" if value.level >= self.top else f"{value.register}@{value.level}")

    def _keep(self, value: Version, words: Words, time: int) -> None:
        code, resident = self.places[time], self._resident(value)
        self.held[value] = words
        for position, (word, cell) in enumerate(zip(words, self._cells(value), strict=True)):
            copy = Instruction(a=word, word_bits=stored_bits(cell.format))
            writer = next((at for at in reversed(range(len(code))) if code[at].target == word), None)
            if resident:
                code.append(replace(copy, target=resident[position]))
            elif writer is None or code[writer].store or code[writer].recall:
                code.append(replace(copy, store=cell))
            else:
                code[writer] = replace(code[writer], store=cell)

    def _need(self, value: Version, time: int) -> Words:
        """The value's words in the register file, by that time of the walk."""
        if words := self.held.get(value) or self._resident(value):
            return words
        if value.version == 0 and value.register in self.recipes.steps:
            self._make_again(value, time)
            return self.held[value]
        self.held[value] = words = self._fresh(value.register)
        for word, cell in zip(words, self._cells(value._replace(offset=(0, 0))), strict=True):
            load = Instruction(target=word, word_bits=stored_bits(cell.format))
            if value.offset == (0, 0):
                self.places[time].append(replace(load, a=Port(STORE_PORT), recall=cell))
            else:
                aim = Sequencing(Successor.AIM, offset=value.offset)
                self.places[time] += [
                    Instruction(link=LinkSource.SHIFT, shift_from=STORE_PORT, recall=cell, control=aim),
                    replace(load, a=Port(OWN_LINK), control=Sequencing(Successor.BACK)),
                ]
        return words

    def _make_again(self, value: Version, time: int) -> None:
        """The model made these words once, and counted their overflows then."""
        level, made = value.level, dict[str, Words]()

        def found(register: str, at: int) -> Version:
            return Version(self.recipes.aliases.get(register, register), at)

        for step in self.recipes.steps[value.register]:
            if isinstance(step, Run):
                names = (read.register for read in stored_reads(step))
                given = {name: made.get(name) or self._need(found(name, level), time) for name in names}
                instructions = uncounted(self.listing.instructions(step.kernel))
                made |= self._evaluate(step, instructions, given, time)
            elif step.port in GRID_PORTS:
                made[step.target] = self._need(moved(found(step.source, level), step.port), time)
            else:
                made[step.target] = self._need(found(step.source, level + 1), self.top - level - 1)
        self.held |= {Version(name, level): words for name, words in made.items()}

    def _evaluate(
        self, step: Run, instructions: Iterable[Instruction], given: dict[str, Words], time: int
    ) -> dict[str, Words]:
        """Every write gets a word of its own, so that two values can share one with no copy."""
        now = {Word(name, position): word for name, words in given.items() for position, word in enumerate(words)}
        for instruction in instructions:
            a, b = (now[x] if isinstance(x, Word) else x for x in (instruction.a, instruction.b))
            if target := instruction.target:
                now[target] = Word(f"{target.register}#{next(self.names)}", target.position)
            self.places[time].append(replace(instruction, a=a, b=b, target=target and now[target]))  # type: ignore[arg-type]
        return {name: tuple(now[word] for word in self.listing.words(name)) for name in step.writes}

    def _sum(self, task: Task, step: Reduce, time: int) -> Words:
        """Zero on the way down, and each child adds its word as it ends."""
        totals, terms = self._fresh(step.target), self._need(task.reads[step.source], time - 1)
        for total, term, bits in zip(totals, terms, self.listing.bits(step.target), strict=True):
            self.places[2 * self.top - time].append(Instruction(target=total))
            self.places[time - 1] += [
                Instruction(a=total),
                Instruction(a=term, accumulate=True, target=total, word_bits=bits),
            ]
        return totals

    def _fetch(self, task: Task, time: int) -> Words:
        """For each tap and each PE that may own it: send the slot there, and bring its word of frame b back."""
        (x, y), (valid,) = (self._need(task.reads[name], time) for name in ("reach", "valid"))
        (cell,), code = self._cells(task.reads["b"]), self.places[time]
        plain = Instruction(word_bits=max(stored_bits(cell.format), 2 * self.top + 1))
        arrived, taps = self._fresh("taps"), self._fresh("taps")
        for position, word in enumerate(arrived):
            at = Sequencing(offset=(position % 2, position // 2))
            back = replace(at, flow=Successor.BACK, back=3)
            code += [
                Instruction(control=replace(at, flow=Successor.AIM, surveyed=True)),
                Instruction(link=LinkSource.AIM, reach=(x, y), control=at),
                Instruction(control=Sequencing(Successor.OUT)),
                Instruction(link=LinkSource.SHIFT, shift_from=STORE_PORT, recall=cell, indirect=True),
                replace(plain, a=Port(OWN_LINK), reach=(x, y), target=word, keeps=(x, y), control=back),
            ]
        for position, (word, tap) in enumerate(zip(arrived, taps, strict=True)):
            origin = Origin(task.index, Word("taps", position), 0)
            code.append(replace(plain, function=Function.GATE, a=word, b=valid, target=tap, origin=origin))
        return taps
