"""Bundles: some of a PE's registers as hardware signals, one for each word. The blocks' data ports are bundles."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from amaranth import Cat, Module, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Flow, Out

Source = Mapping[str, Sequence[Value]]


class BundleSignature(wiring.Signature):
    """`shapes` has each word's shape by its register and index. The word `mean[2]` is the member `mean_2`."""

    def __init__(self, shapes: Mapping[tuple[str, int], Shape], flow: Flow = Out, strobe: bool = False) -> None:
        self.shapes, self._flow, self._strobe = dict(shapes), flow, strobe
        words = {f"{register}_{index}": flow(shape) for (register, index), shape in shapes.items()}
        super().__init__(words | ({"strobe": flow(1)} if strobe else {}))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BundleSignature) and self.members == other.members

    def flip(self) -> "BundleSignature":  # type: ignore[override]
        """Amaranth's own flipped proxy could not be indexed."""
        return BundleSignature(self.shapes, self._flow.flip(), self._strobe)

    def create(self, *, path: Sequence[object] | None = None, src_loc_at: int = 0) -> "Bundle":
        return Bundle(self, path or ())


class Bundle(Mapping[str, list[Signal]]):
    """Each register's words by its name. They are data, so they have no reset."""

    strobe: Signal  # if the signature is `strobed`

    def __init__(self, signature: BundleSignature, path: Sequence[object]) -> None:
        self.signature = signature
        for name, member in signature.members.items():
            setattr(self, name, Signal(member.shape, name="__".join(map(str, (*path, name))), reset_less=True))
        self.words = {(register, index): getattr(self, f"{register}_{index}") for register, index in signature.shapes}
        self._registers: dict[str, list[Signal]] = {}
        for (register, _), word in self.words.items():
            self._registers.setdefault(register, []).append(word)

    def __getitem__(self, register: str) -> list[Signal]:
        return self._registers[register]

    def __iter__(self) -> Iterator[str]:
        return iter(self._registers)

    def __len__(self) -> int:
        return len(self._registers)


def strobed(words: BundleSignature) -> BundleSignature:
    """A link with no handshake: the receiver must take the words in each cycle in which `strobe` is high."""
    return BundleSignature(words.shapes, strobe=True)


def pack(source: Source, registers: Iterable[str] | None = None) -> Value:
    """The words of these registers, or of all, end to end."""
    return Cat(word for register in registers or source for word in source[register])


def drive(m: Module, target: Bundle, *sources: Source) -> None:
    """Drive each of the target's words from the first of `sources` that has its register."""
    for (register, index), word in target.words.items():
        m.d.comb += word.eq(next(source[register][index] for source in sources if register in source))


def forward(m: Module, link: Bundle, strobe: Value, source: Source) -> None:
    """Drive a `strobed` link."""
    m.d.comb += link.strobe.eq(strobe)
    drive(m, link, source)
