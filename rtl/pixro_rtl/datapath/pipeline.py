"""A datapath as a pipeline with one adder, multiplier, shifter or table between registers."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from pixro.fixed.datapath import Datapath, Operation, Range, term_range
from pixro.fixed.graph import Term
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import BundleSignature
from pixro_rtl.datapath.timeline import Pool, Timeline, Wire, constant
from pixro_rtl.datapath.words import first_true, limit, one_hot, registered, round_off, shape_of, word_shape

SHIFTS_PER_STAGE = 4
AMOUNT_BITS_PER_STAGE = 3  # in a barrel shifter, which has more choices than that
OVERFLOW_LATENCY = 3  # a register for each word's flag, one for those of a cycle, and one for them all


@dataclass(frozen=True)
class _Addend:
    """`sign * wire << exponent`, where `span` bounds the wire."""

    wire: Wire
    span: Range
    sign: int = 1
    exponent: int = 0


class Pipeline(Block):
    """Evaluates a datapath once every `interval` cycles, with each multiplier shared by that many products.

    Nothing stalls, so there is no handshake.

    Ports:
        inputs, valid  in   hold them for `interval` cycles, in any phase. A register in `late` comes that many
                            cycles after the others.
        outputs, done  out  held for as long.
        strobe         out  marks the first of those cycles.
        overflow       out  pulses when a valid input overflowed a format.

    Latency: the outputs come `latency` cycles after the one in which the input was taken.

    A `steady` pipeline takes one input at a time: hold it from `valid` until the outputs have been read.
    A `compact` one gives an unshared multiplier no operand registers, which are quicker but crowd the routing.
    A `tiled` one builds a shared multiplier from single blocks with registers between them, for wide operands.
    A `frugal` one shares its barrel shifters and its tables as it does its multipliers, which adds latency.
    """

    def __init__(
        self,
        datapath: Datapath,
        interval: int,
        late: Mapping[str, int] | None = None,
        steady: bool = False,
        compact: bool = False,
        tiled: bool = False,
        frugal: bool = False,
    ) -> None:
        shapes = [word_shape(operation.format) for operation in datapath.operations]
        nodes, written = datapath.kernel.nodes, datapath.kernel.outputs
        inputs = {(nodes[node].register, nodes[node].index): shapes[node] for node in datapath.inputs}
        outputs = {(name, index): shapes[node] for name in written for index, node in enumerate(written[name])}
        super().__init__(
            {
                **{"inputs": In(BundleSignature(inputs)), "valid": In(1)},
                **{"outputs": Out(BundleSignature(outputs)), "done": Out(1), "strobe": Out(1), "overflow": Out(1)},
            }
        )
        # The logic is built here, as the blocks around a pipeline are sized by its latency.
        self._m = m = Module()
        self.datapath = datapath
        self.timeline = timeline = Timeline(m, interval, len(datapath.products), steady, compact, tiled)
        self._pools = self._shared_units() if frugal and interval > 1 else {}
        self._overflows: dict[int, list[Value]] = defaultdict(list)
        self.overflow_delays: dict[int, int] = {}  # from an input to the pulse, by the node that overflows
        self.wires: list[Wire] = []  # by node, for the probes
        for operation in datapath.operations:
            self.wires.append(self._build(operation, late or {}))

        ready = max(1, *self._overflows, *(self.wires[index].time for index in datapath.outputs))
        self.latency = ready + (interval > 1 and not steady)
        for (register, _), port, node in zip(outputs, self.outputs.words.values(), datapath.outputs, strict=True):
            value = timeline.at(self.wires[node], ready)
            if self.latency > ready:
                value = timeline.register(value, port.shape(), ready, f"out_{register}").value
            m.d.comb += port.eq(value)
        self._track_validity(interval)
        timeline.finish()

    def elaborate(self, platform: object) -> Module:
        return self._m

    @property
    def purpose(self) -> str:
        """For the module's heading in the Verilog."""
        return (
            f"It evaluates `{self.datapath.kernel.name}` at an interval of {self.timeline.interval}, with a latency of "
            f"{self.latency}. A net's name begins with a signal of the format table, and that word's index."
        )

    @property
    def landmarks(self) -> list[Value]:
        """What keeps its name in the Verilog, for waveforms and probes."""
        control = self.valid, self.timeline.enable(0), self.strobe, self.done, self.overflow
        return [*(wire.value for wire in self.wires), *self.outputs.words.values(), *control]

    @property
    def indices(self) -> set[int]:
        """The nodes whose words choose a row of a table."""
        return {operation.node.args[0] for operation in self.datapath.operations if operation.node.op == "lookup"}

    def _shared_units(self) -> dict[Hashable, Pool]:
        """A pool for each kind of unit that more than one operation needs."""
        operations, m = self.datapath.operations, self._m
        needed = Counter(self._unit_of(operation) for operation in operations)
        pools = {}
        for kind, operation in {self._unit_of(operation): operation for operation in operations}.items():
            if kind is None or needed[kind] == 1:
                continue
            if operation.node.op == "lookup":
                unit, latency = partial(_shared_table, m, operation), 1
            else:
                farthest = max(self._amounts(other)[1] for other in operations if self._unit_of(other) == kind)
                unit, latency = partial(_shared_shifter, m, farthest), len(_shifter_stages(farthest))
            pools[kind] = self.timeline.pool(f"{operation.node.op}_operand", unit, latency, needed[kind])
        return pools

    def _unit_of(self, operation: Operation) -> Hashable:
        """It is equal for the operations that one unit can serve, and None for those too small to share."""
        if operation.node.op == "shift":
            least, most = self._amounts(operation)
            return "shifter" if most - least >= SHIFTS_PER_STAGE else None
        return tuple(operation.values) if operation.node.op == "lookup" else None

    def _amounts(self, shift: Operation) -> Range:
        least, most = self.datapath.operations[shift.node.args[1]].range
        return min(least, shift.node.limit), min(most, shift.node.limit)

    def _track_validity(self, interval: int) -> None:
        m = self._m
        taken: list[Value] = [self.valid & self.timeline.enable(0)]
        for cycle in range(1, self.latency + 1):
            taken.append(registered(m, taken[-1], f"taken_{cycle}", reset=True))
        holding = [registered(m, taken[-1], "holding", reset=True)] if interval > 1 else []
        while len(holding) < interval - 1:
            holding.append(registered(m, holding[-1], "holding", reset=True))
        seen = [
            registered(m, Cat(flags).any() & taken[time], f"overflowed_{time}", reset=True)
            for time, flags in self._overflows.items()
        ]
        m.d.comb += [self.strobe.eq(taken[-1]), self.done.eq(Cat(taken[-1], *holding).any())]
        m.d.sync += self.overflow.eq(Cat(seen).any())

    def _stage(self, function: Callable[..., Value], span: Range, name: str, *wires: Wire) -> Wire:
        time = max(wire.time for wire in wires)
        value = function(*(self.timeline.at(wire, time) for wire in wires))
        return self.timeline.register(value, shape_of(span), time, name, all(wire.fixed for wire in wires))

    def _rewire(self, wire: Wire, value: Value, span: Range, name: str) -> Wire:
        """A choice of the wire's bits, which takes no cycle."""
        signal = Signal(shape_of(span), name=name)
        self._m.d.comb += signal.eq(value)
        return Wire(signal, name, wire.time, wire.held, wire.fixed)

    def _build(self, operation: Operation, late: Mapping[str, int]) -> Wire:
        node = operation.node
        name = operation.label.replace("[", "_").rstrip("]")
        args = [self.wires[index] for index in node.args]
        match node.op:
            case "input":
                port = self.inputs.words[node.register, node.index]
                fixed = node.broadcast or self.timeline.steady
                return Wire(port, name, late.get(node.register, 0), held=False, fixed=fixed)
            case "constant":
                return constant(operation.values[0])
            case "lookup":
                if pool := self._pools.get(self._unit_of(operation)):
                    return self.timeline.share(pool, args, shape_of(operation.range), name)
                return self._stage(partial(_table, self._m, operation), operation.range, name, *args)
            case "leading_zeros":
                return self._stage(lambda word: _leading_zeros(operation, word), operation.range, name, *args)
            case "shift":
                return self._quantise(operation, self._shift(operation, name), name)
        total = self._sum(operation, name)
        if node.op == "sum":
            return self._quantise(operation, total, name)
        sign = total.wire.value[-1] if total.span[0] < 0 else Const(0, 1)
        return self._rewire(total.wire, sign, (0, 1), name)

    def _shift(self, operation: Operation, name: str) -> _Addend:
        """A barrel shifter over the amounts that can occur, a few choices in each cycle."""
        word, amount = (self.wires[index] for index in operation.node.args)
        span, amounts = (self.datapath.operations[index].range for index in operation.node.args)
        least, most = self._amounts(operation)
        if amounts[1] > most:
            amount = self._stage(lambda value: Mux(value > most, most, value), (0, most), name, amount)
        if most - least < SHIFTS_PER_STAGE:
            span = _widened(span, most - least)
            choices = range(least, most + 1)
            word = self._stage(
                lambda value, by: one_hot((by[:2] == n % 4, value << n - least) for n in choices),
                *(span, name, word, amount),
            )
            return _Addend(word, span, exponent=least + operation.top)
        if pool := self._pools.get(self._unit_of(operation)):
            span = _widened(span, most)
            return _Addend(self.timeline.share(pool, (word, amount), shape_of(span), name), span, 1, operation.top)
        for low, farthest in _shifter_stages(most):
            span = _widened(span, farthest)
            word = self._stage(partial(_shifted, low), span, name, word, amount)
        return _Addend(word, span, exponent=operation.top)

    def _multiply(self, left: Wire, right: Wire, span: Range, name: str) -> Wire:
        return self.timeline.multiply(left, right, shape_of(span), name)

    def _addend(self, term: Term, name: str) -> _Addend:
        operations = self.datapath.operations
        span = term_range(Term(1, 0, term.factors), operations)
        wires = [self.wires[factor] for factor in term.factors]
        if self.datapath.is_product(term):
            wire = self._multiply(wires[0], wires[1], span, f"{name}_product")
        elif len(wires) == 2:
            first = operations[term.factors[0]].format
            flag, gated = wires if first.width == 1 and not first.signed else wires[::-1]
            wire = self._stage(lambda on, value: Mux(on, value, 0), span, f"{name}_gated", flag, gated)
        else:
            wire = wires[0]
        return _Addend(wire, span, term.sign, term.exponent)

    def _sum(self, operation: Operation, name: str) -> _Addend:
        """Add the two addends that are ready first, until one is left."""
        addends = [self._addend(term, name) for term in operation.terms]
        if (offset := operation.values[0]) or all(addend.sign < 0 for addend in addends):
            exponent = (offset & -offset).bit_length() - 1 if offset else addends[0].exponent
            addends.append(_Addend(constant(offset >> exponent), (offset >> exponent,) * 2, 1, exponent))
        while len(addends) > 1:
            addends.sort(key=lambda addend: (addend.wire.time, addend.exponent))
            first, second = sorted(addends[:2], key=lambda addend: -addend.sign)
            addends = [self._add(first, second, name), *addends[2:]]
        return addends[0]

    def _add(self, first: _Addend, second: _Addend, name: str) -> _Addend:
        exponent = min(first.exponent, second.exponent)
        a, b = first.exponent - exponent, second.exponent - exponent
        sign = first.sign * second.sign
        ends = [(x << a) + sign * (y << b) for x in first.span for y in second.span]
        span = (min(ends), max(ends))

        def add(x: Value, y: Value) -> Value:
            x, y = x.shift_left(a), y.shift_left(b)
            return x + y if sign > 0 else x - y

        return _Addend(self._stage(add, span, f"{name}_sum", first.wire, second.wire), span, first.sign, exponent)

    def _quantise(self, operation: Operation, exact: _Addend, name: str) -> Wire:
        wire, format = exact.wire, operation.format
        drop = operation.drop - exact.exponent
        value = round_off(wire.value, drop, format.rounding) if drop > 0 else wire.value.shift_left(-drop)
        wire = self._rewire(wire, value, operation.rounded, f"{name}_rounded")
        needs_logic = drop > 0 and format.rounding != "floor"
        if operation.may_overflow:
            limited, outside = limit(wire.value, format)
            if operation.counted:
                self._overflows[wire.time + 1].append(registered(self._m, outside, f"{name}_outside"))
                self.overflow_delays[len(self.wires)] = wire.time + OVERFLOW_LATENCY
            wire = self._rewire(wire, limited, operation.range, f"{name}_limited")
            needs_logic |= format.overflow == "saturate"
        return self._stage(lambda word: word, operation.range, name, wire) if needs_logic else wire


def _table(m: Module, lookup: Operation, index: Value) -> Value:
    values, shape = lookup.values, shape_of(lookup.range)
    table: Memory = Memory(shape=shape, depth=len(values), init=values, attrs={"rom_style": "logic"})
    m.submodules += table
    port = table.read_port(domain="comb")
    m.d.comb += port.addr.eq(index)
    return port.data


def _shared_table(m: Module, lookup: Operation, index: Value) -> Value:
    return registered(m, _table(m, lookup, index), "looked_up")


def _shifter_stages(most: int) -> list[tuple[int, int]]:
    """For amounts up to `most`: the lowest bit of the amount that each stage takes, and its longest shift."""
    lows = range(0, most.bit_length(), AMOUNT_BITS_PER_STAGE)
    return [(low, min(2**AMOUNT_BITS_PER_STAGE - 1, most >> low) << low) for low in lows]


def _shifted(low: int, word: Value, amount: Value) -> Value:
    return word << Cat(Const(0, low), amount[low : low + AMOUNT_BITS_PER_STAGE])


def _shared_shifter(m: Module, most: int, word: Value, amount: Value) -> Value:
    amount = amount[: most.bit_length()]
    for low, farthest in _shifter_stages(most):
        word = registered(m, _shifted(low, word, amount)[: len(word) + farthest].as_signed(), "shifted")
        amount = registered(m, amount, "amount")
    return word


def _widened(span: Range, shift: int) -> Range:
    return min(span[0], span[0] << shift), max(span[1], span[1] << shift)


def _leading_zeros(operation: Operation, word: Value) -> Value:
    least, most = operation.range
    magnitude = word[:-1] if word.shape().signed else word
    choices = [(word[-1], most)] if word.shape().signed else []
    for room in range(least, most):
        place = operation.top - 1 - room
        if place < 0:
            choices.append((Const(1, 1), room))
        else:
            choices.append((magnitude[place:].any() if room == least else magnitude[place : place + 1].any(), room))
    return first_true(choices, most)
