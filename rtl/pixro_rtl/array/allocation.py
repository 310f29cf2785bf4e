"""Addresses in a PE's register file: words that are never alive together in any PE share one."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import TypeVar

from pixro.fixed.renames import former_name
from pixro_rtl.array.routines import RoutineList, Visit
from pixro_rtl.datapath.microcode.instruction import QUADRANTS, TAPS, Instruction, Word

Item = TypeVar("Item", bound=Hashable)
Code = Mapping[str, Sequence[Instruction]]  # by routine
Conflicts = defaultdict[Word, set[Word]]


@dataclass(frozen=True)
class Allocation:
    addresses: dict[Word, int]
    readable: dict[int, dict[int, frozenset[Word]]]  # alive after a report, by level and by its `reports_from`


def liveness(
    visits: Mapping[str, Visit],
    before: Callable[[str, set[Item]], set[Item]],
    results: Callable[[str], Iterable[Item]],
    kept: Iterable[Item],
) -> tuple[set[Item], dict[Visit, set[Item]]]:
    """What is alive at the start, and after each visit.

    `before` gives what a routine needs if those are alive after it. The host needs the `results` of all routines
    up to a report, and what is `kept` at any time.
    """
    written: set[Item] = set()
    after = {}
    for visit in visits.values():
        written.update(results(visit.routine))
        after[visit] = {*kept, *(written if visit.reports_from else ())}
    pending, needed = dict(visits), {}
    while pending:
        name, visit = pending.popitem()
        needed[name] = before(visit.routine, after[visit])
        for other, earlier in visits.items():
            if name in earlier.successors and not needed[name] <= after[earlier]:
                after[earlier] |= needed[name]
                pending[other] = earlier
    return needed[next(iter(visits))], after


def colour(order: Iterable[Item], conflicts: Mapping[Item, set[Item]], fixed: Mapping[Item, int]) -> dict[Item, int]:
    """Each item in turn gets the least number that none in conflict with it has."""
    numbers = dict(fixed)
    for item in order:
        taken = {numbers.get(other) for other in conflicts[item]}
        numbers[item] = next(number for number in count() if number not in taken)
    return numbers


def mirror(conflicts: defaultdict[Item, set[Item]]) -> None:
    for item, others in list(conflicts.items()):
        for other in others - {item}:
            conflicts[other].add(item)


def allocate(listing: RoutineList, code: Code, members: int, fold_level: int = 0) -> Allocation:
    """For one kind of PE, whose groups are `members`. The lowest PEs serve the variables up to `fold_level`."""
    conflicts: Conflicts = defaultdict(set)
    readable: dict[int, dict[int, frozenset[Word]]] = defaultdict(dict)
    for group in (bit for bit in range(members.bit_length()) if members >> bit & 1):
        level = group // QUADRANTS + fold_level
        for visit, words in _follow(listing, code, group, level, conflicts).items():
            if visit.reports_from:
                shared = readable[level].get(visit.reports_from, words)
                readable[level][visit.reports_from] = frozenset(words & shared)
    mirror(conflicts)
    # The scan addresses a tap by its offset in the 2x2 block.
    taps = {tap: tap.position for tap in TAPS if tap in conflicts}
    others = conflicts.keys() - taps.keys()
    order = sorted(others, key=lambda word: (-len(conflicts[word]), former_name(word.register), word.position))
    return Allocation(colour(order, conflicts, taps), dict(readable))


def _follow(listing: RoutineList, code: Code, group: int, level: int, conflicts: Conflicts) -> dict[Visit, set[Word]]:
    """The words alive in a group's PEs after each visit."""

    def results(routine: str) -> Iterable[Word]:
        written = (word for i in code[routine] if i.who >> group & 1 for word in i.writes)
        return (word for word in written if listing.is_result(word, level))

    frames, kept = ({Word(name, 0) for name in names if level == 0} for names in (listing.loaded, listing.kept))
    loaded, after = liveness(
        listing.visits, lambda routine, alive: _before(code[routine], alive, group, conflicts), results, kept
    )
    if unwritten := loaded - frames:
        raise ValueError(f"the program reads {min(unwritten)} before it writes it")
    for word in loaded:
        conflicts[word] |= loaded
    return after


def _before(block: Sequence[Instruction], after: set[Word], group: int, conflicts: Conflicts) -> set[Word]:
    """The words alive before a block. Each word that it writes conflicts with those alive at that time."""
    alive = set(after)
    for instruction in reversed(block):
        if instruction.who >> group & 1:
            alive.update(instruction.keeps if instruction.control.back else ())
            for word in instruction.writes:
                conflicts[word] |= alive
            alive.difference_update(instruction.writes)
            alive.update(instruction.reads)
        if instruction.senders >> group & 1 and isinstance(instruction.b, Word):
            alive.add(instruction.b)
    return alive
