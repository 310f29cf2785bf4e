"""A PE's registers, as a kernel sees them while it is traced."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

from pixro.errors import unknown
from pixro.fixed.format import Format
from pixro.fixed.graph import Graph, Kernel, Node, SignalSpec, Value
from pixro.kernels.linear import Information, Vector
from pixro.support.blame import blamed

Layout = dict[str, tuple[SignalSpec, ...]]

# A pixel is read as raw/256; the host's gains make up for 255 being white.
PIXEL = SignalSpec("pixel", Format(False, 8, 8))


@dataclass(frozen=True)
class Grid:
    """The frame's size, which hardware fixes when it is built."""

    width: int
    height: int

    @property
    def bits(self) -> int:
        return (max(self.width, self.height) - 1).bit_length()

    @property
    def unit(self) -> int:
        """Focal lengths and residuals are held relative to this many pixels, so formats suit every size."""
        return 1 << self.bits

    @property
    def place(self) -> SignalSpec:
        return SignalSpec("place", Format(False, self.bits, 0))

    @cached_property
    def settings(self) -> Layout:
        """The registers that the host writes, one value for all PEs. `pixro.pe.host` computes them."""
        sizes = {"start": 3, "focal": 2, "inverse_focal": 2, "principal": 2}
        names = [
            *sizes,
            "aspect",
            "residual_gain",
            "data_weight",
            "edge_weight",
            "prior",
            "edge_prior",
            "damping",
        ]
        signals = {"start": "rotvec", "edge_weight": "data_weight"}
        layout = {name: (SignalSpec(signals.get(name, name)),) * sizes.get(name, 1) for name in names}
        return layout | {"window": (SignalSpec("window", Format(False, self.bits + 1, 0)),)}


class Registers:
    """Reading a register makes input nodes, and writing one makes outputs."""

    def __init__(self, grid: Grid, layout: Layout, signals: Collection[str] | None = None) -> None:
        self.grid = grid
        self.graph = Graph(signals)
        self._layout = layout
        self._written: dict[str, tuple[Value, ...]] = {}

    def vector(self, register: str) -> Vector:
        """The register's words as they were before this kernel."""
        setting = register in self.grid.settings
        if not setting and register not in self._layout:
            raise unknown("register", register, self._layout | self.grid.settings)
        return Vector(
            self.graph.add(Node("input", signal, register=register, index=index, broadcast=setting))
            for index, signal in enumerate((self.grid.settings if setting else self._layout)[register])
        )

    def information(self, register: str) -> Information:
        return Information.of(self.vector(register))

    def __getitem__(self, register: str) -> Value:
        (value,) = self.vector(register)
        return value

    def __setitem__(self, register: str, words: Value | Iterable[Value]) -> None:
        values = (words,) if isinstance(words, Value) else tuple(words)
        declare(self._layout, register, tuple(value.signal for value in values))
        self._written[register] = values

    def zeros(self, signal: str, count: int) -> Vector:
        return Vector([self.graph.constant(0, SignalSpec(signal))] * count)

    @classmethod
    def trace(
        cls,
        name: str,
        function: Callable[["Registers"], None],
        grid: Grid,
        layout: Layout,
        signals: Collection[str] | None = None,
    ) -> Kernel:
        """Run a kernel function once, adding the registers that it writes to `layout`."""
        registers = cls(grid, layout, signals)
        with blamed(f"kernel {name}"):
            function(registers)
        return registers.graph.finish(name, dict(registers._written))


def declare(layout: Layout, register: str, signals: tuple[SignalSpec, ...]) -> None:
    if layout.setdefault(register, signals) != signals:
        held, given = (", ".join(signal.name for signal in words) for words in (layout[register], signals))
        raise TypeError(f"register {register} holds the signals ({held}), not ({given})")
