"""What a folded PE keeps between walks: which words, and where in its memories."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from pixro_rtl.array.allocation import colour, liveness, mirror
from pixro_rtl.array.folding import recipes_for
from pixro_rtl.array.routines import RoutineList
from pixro_rtl.array.walks import Piece, Walk
from pixro_rtl.datapath.microcode.instruction import Cell, Instruction, Successor, Word
from pixro_rtl.datapath.microcode.shape import Bank, Store

Routines = Mapping[str, Sequence[Piece]]
Conflicts = defaultdict[Cell, set[Cell]]


def plan_store(listing: RoutineList, fold_level: int, routines: Routines) -> tuple[Store, Routines]:
    """The store, and the routines without the work whose results nothing needs."""
    if not fold_level:
        return Store(), routines
    made_again = recipes_for(listing).steps

    def results(routine: str) -> Iterable[Cell]:
        cells = (i.store for i in _instructions(routines[routine]) if i.store and not i.store.version)
        return (c for c in cells if listing.is_result(c.word, c.level) and c.word.register not in made_again)

    frames, kept = ({listing.cells(name)[0] for name in names} for names in (listing.loaded, listing.kept))
    loaded, after = liveness(listing.visits, lambda name, alive: _prune(routines[name], alive)[1], results, kept)
    if unwritten := loaded - frames:
        raise ValueError(f"the program reads {min(cell.word for cell in unwritten)} before it writes it")

    # A routine has one body for all its visits, so it stores what any of them needs.
    needed: defaultdict[str, set[Cell]] = defaultdict(set)
    for visit, alive in after.items():
        needed[visit.routine] |= alive
    pruned = {name: _prune(pieces, needed[name])[0] for name, pieces in routines.items()}
    conflicts: Conflicts = defaultdict(set, {cell: set(frames) for cell in frames})
    _, after = liveness(listing.visits, lambda name, alive: _before(pruned[name], alive, conflicts), results, kept)
    readable = {visit.reports_from: frozenset(alive) for visit, alive in after.items() if visit.reports_from}
    return Store(fold_level, *_lay_out(conflicts, fold_level), readable), pruned


def _instructions(pieces: Iterable[Piece]) -> list[Instruction]:
    return [i for piece in pieces if isinstance(piece, Walk) for place in piece.places for i in place]


def _prune(pieces: Sequence[Piece], after: set[Cell]) -> tuple[list[Piece], set[Cell]]:
    """The pieces with only what leads to a cell in `after`, a resident word or a counter, and the cells they need."""
    cells, pruned = set(after), []
    for piece in reversed(pieces):
        if isinstance(piece, Walk):
            words: set[Word] = set()
            piece = Walk(tuple(reversed([_useful(place, words, cells) for place in reversed(piece.places)])))
        pruned.append(piece)
    return pruned[::-1], cells


def _useful(place: Sequence[Instruction], words: set[Word], cells: set[Cell]) -> tuple[Instruction, ...]:
    useful, wanted = [], False
    for instruction in reversed(place):
        # One that writes nothing prepares the next that does.
        if instruction.target or instruction.store:
            store = instruction.store if instruction.store in cells else None
            resident = instruction.target is not None and "#" not in instruction.target.register
            wanted = bool(store or resident or instruction.signal) or instruction.target in words
            instruction = replace(instruction, store=store)
        if wanted:
            words.difference_update(instruction.writes)
            words.update(instruction.reads)
            cells.difference_update([instruction.store])
            cells.update([instruction.recall] if instruction.recall else [])
            useful.append(instruction)
    return tuple(reversed(useful))


def _before(pieces: Sequence[Piece], after: set[Cell], conflicts: Conflicts) -> set[Cell]:
    alive = set(after)
    for walk in reversed(pieces):
        instructions = _instructions([walk])
        # Later slots read these at earlier ones, so they last to the walk's end.
        alive.update(i.recall for i in instructions if i.recall and (i.indirect or i.control.flow == Successor.AIM))
        for instruction in reversed(instructions):
            if instruction.store:
                conflicts[instruction.store] |= alive
                alive.discard(instruction.store)
            if instruction.recall:
                alive.add(instruction.recall)
    return alive


def _lay_out(conflicts: Conflicts, fold_level: int) -> tuple[tuple[Bank, ...], dict[Cell, tuple[int, int]]]:
    """Cells of a level that are never alive together share a column. The columns of one width make a bank."""
    mirror(conflicts)
    columns: list[list[Cell]] = []
    for level in range(fold_level):
        cells = [cell for cell in conflicts if cell.level == level]
        order = sorted(cells, key=lambda cell: (-cell.format.width, cell.word, cell.version))
        numbers = colour(order, conflicts, {})
        columns += [[cell for cell in order if numbers[cell] == number] for number in sorted(set(numbers.values()))]
    # The largest columns come first, so each base is a multiple of its column's length.
    depths = dict.fromkeys(sorted({column[0].format.width for column in columns}), 0)
    places: dict[Cell, tuple[int, int]] = {}
    for column in columns:
        width, level = column[0].format.width, column[0].level
        places |= dict.fromkeys(column, (list(depths).index(width), depths[width]))
        depths[width] += 4 ** (fold_level - level)
    return tuple(Bank(*bank) for bank in depths.items()), places
