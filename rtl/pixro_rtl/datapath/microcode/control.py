"""What the sequencer does in a row of microcode, beside broadcasting it."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

# How far the pixels' reach goes, as the most of x, ~x, y and ~y. With a window of radius w, each is from -w to w - 1.
SIDES_OF_REACH = ("east", "west", "south", "north")


class Successor(IntEnum):
    """Where the sequencer goes after a row."""

    NEXT = 0
    ACROSS = 1  # repeat this row, for each column offset of the scan
    DOWN = 2  # go `back` rows, for each row offset of the scan
    ITERATED = 3
    REPORTED = 4
    JUMP = 5  # to routine `target`, `unless` a condition holds
    SLOTS = 6  # go `back` rows, for each value of the slot's bits in `digits`
    AIM = 7  # find the owners: the PEs that hold the pixel at `offset` and, if `surveyed`, at any reach from there
    OUT = 8  # before this row, pass the links on to the owner, a hop a cycle
    BACK = 9  # before this row, pass the owner's link back; after it go `back` rows, for each owner


class Branch(NamedTuple):
    """That `name` equals `value` or, with `below`, is less. The name is a setting's, or one of these:

    sweep  how many iterations of this solve have ended
    odd    an odd number of frames came before `start`
    fresh  it is the first `start` since reset
    """

    name: str
    value: int = 1
    below: bool = False


@dataclass(frozen=True)
class Sequencing:
    flow: Successor = Successor.NEXT
    back: int = 0
    westward: bool = False  # the signs of the scan's offsets
    northward: bool = False
    target: str | None = None
    unless: Branch | None = None
    digits: int = 0
    offset: tuple[int, int] = (0, 0)  # x and y, from the slot's pixel
    surveyed: bool = False
    surveys: bool = False  # the links take every pixel's reach, and the sequencer its extent
    captures: tuple[str, int] | None = None  # this word of the settings takes the apex's link
    restarts: bool = False  # `sweep` and the saturation counters begin anew


ONWARDS = Sequencing()  # nothing but the next row
