"""The order of a straight run of sums, which hides the PE's latency, and the registers of its passing words."""

from collections import Counter
from collections.abc import Collection, Sequence
from heapq import heappop, heappush
from math import inf

from pixro_rtl.datapath.microcode.instruction import Word
from pixro_rtl.engine.operations import INDEX, LATENCY, SETTLING, Sum, words_in, words_read

CROWDED = 16  # with so many words alive, a sum that frees registers comes first
PAUSE = 2  # turns, which is enough for a block's sums


def scheduled(sums: Sequence[Sum], burst: float = inf) -> list[tuple[int, Sum]]:
    """Each with its wait. Of those that can start soonest, the one with the longest chain behind it goes first.

    But one with nothing behind it goes at once, as it frees registers. After a `burst` of sums that each write
    at once, a pause leaves the register file to the pixel unit.
    """
    gaps = _gaps(sums)
    urgency = [0] * len(sums)
    for at in reversed(range(len(sums))):
        for earlier, gap in gaps[at].items():
            urgency[earlier] = max(urgency[earlier], urgency[at] + gap)

    starts: dict[int, int] = {}
    unread: Counter[Word | None] = Counter(word for total in sums for word in set(words_read(total)))
    alive: set[Word | None] = set()
    order, now, writes = [], 0, 0

    def rank(at: int) -> tuple[int, int, float, int]:
        start = max([now, *(starts[earlier] + gap for earlier, gap in gaps[at].items())])
        freed = sum(unread[word] == 1 for word in alive.intersection(words_read(sums[at])))
        return start, -freed * (len(alive) >= CROWDED), -(urgency[at] or inf), at

    while len(starts) < len(sums):
        start, *_, at = min(
            rank(at) for at in range(len(sums)) if at not in starts and gaps[at].keys() <= starts.keys()
        )
        unread.subtract(set(words_read(sums[at])))
        alive = {word for word in (*alive, sums[at].target) if word and unread[word]}
        writes = writes + 1 if len(sums[at].terms) == 1 and start == now and sums[at].target else 0
        if writes == burst:
            start, writes = now + PAUSE, 0
        order.append((start - now, sums[at]))
        starts[at], now = start, start + len(sums[at].terms)
    return order


def _gaps(sums: Sequence[Sum]) -> list[dict[int, int]]:
    """For each sum: the earlier ones that it must follow, and the least time from their start to its own."""
    gaps: list[dict[int, int]] = []
    writers: dict[Word, int] = {}
    readers: dict[Word | None, list[int]] = {}
    for at, total in enumerate(sums):
        gap = {earlier: len(sums[earlier].terms) for earlier in readers.pop(total.target, ())}
        for position, term in enumerate(total.terms):
            for word in words_in(term):
                if (writer := writers.get(word)) is not None:
                    ready = len(sums[writer].terms) - 1 + (SETTLING if word == INDEX else LATENCY)
                    gap[writer] = max(gap.get(writer, 0), ready - position)
                readers.setdefault(word, []).append(at)
        if total.target:
            writers[total.target] = at
            readers.setdefault(total.target, []).append(at)
        gaps.append(gap)
    return gaps


def allocated(sums: Sequence[Sum], lasting: Collection[Word]) -> dict[Word, int]:
    """A number for each other word that they write. Two words share one if their lives do not overlap."""
    last_use = {word: at for at, total in enumerate(sums) for word in (*words_read(total), total.target) if word}
    numbers: dict[Word, int] = {}
    free: list[int] = []
    taken: list[tuple[int, int]] = []
    for at, total in enumerate(sums):
        while taken and taken[0][0] <= at:
            heappush(free, heappop(taken)[1])
        if (word := total.target) and word not in lasting and word not in numbers:
            numbers[word] = heappop(free) if free else len(taken)
            heappush(taken, (last_use[word], numbers[word]))
    return numbers
