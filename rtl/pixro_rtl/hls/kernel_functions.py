"""A C++ function for each kernel, with one statement for each node of its graph."""

from fractions import Fraction

from pixro.fixed.datapath import Datapath, Operation
from pixro.fixed.graph import Kernel, Node, Term
from pixro_rtl.hls.layout import block, header, in_namespace
from pixro_rtl.hls.storage import Storage, WordArray


def parameters(storage: Storage, kernel: Kernel) -> tuple[list[WordArray], list[WordArray]]:
    """The banks that a kernel reads, settings aside, and those that it writes."""
    read = (node for node in kernel.nodes if node.op == "input" and not node.broadcast)
    return (
        list(dict.fromkeys(storage.locate(node.register, node.index)[0] for node in read)),
        [bank for register in kernel.outputs for bank in storage.banks(register)],
    )


def _argument(storage: Storage, node: Node) -> str:
    bank, place = storage.locate(node.register, node.index)
    return f"{'settings.' * node.broadcast}{bank.name}[{place}]"


def word_names(storage: Storage, datapath: Datapath) -> list[str]:
    """What a kernel's function calls each node.

    An input that is also written is copied, as the caller may pass one array for both.
    """
    return [
        _argument(storage, operation.node)
        if operation.node.op == "input" and index not in datapath.outputs
        else "kept_" * (operation.node.op == "input") + operation.label.replace("[", "_").rstrip("]")
        for index, operation in enumerate(datapath.operations)
    ]


def _literal(value: Fraction) -> str:
    """A positive dyadic number in the narrowest type that holds it."""
    width, fraction = value.numerator.bit_length(), value.denominator.bit_length() - 1
    return f"ap_ufixed<{width}, {width - fraction}>({float(value) if fraction else value})"


def _sum(node: Node, names: list[str]) -> str:
    def product(term: Term) -> str:
        text = " * ".join(names[factor] for factor in term.factors)
        return f"scaled<{term.exponent}>({text})" if term.exponent else text

    parts = [(term.sign < 0, product(term)) for term in node.terms]
    if node.values[0]:
        parts.append((node.values[0] < 0, _literal(abs(node.values[0]))))
    parts.sort(key=lambda part: part[0])
    text = " ".join(f"{'-' if negative else '+'} {part}" for negative, part in parts)
    return text[2:] if text[0] == "+" else "-" + text[2:]


class _FunctionWriter:
    def __init__(self, storage: Storage) -> None:
        self.storage = storage
        self.tables: dict[tuple[str, tuple[int, ...]], str] = {}
        self.table_lines: list[str] = []

    def function(self, datapath: Datapath) -> list[str]:
        storage, kernel = self.storage, datapath.kernel
        names = word_names(storage, datapath)
        body = ["#pragma HLS INLINE"]
        for index, operation in enumerate(datapath.operations):
            node = operation.node
            value = self._value(operation, names)
            if value == names[index]:
                continue
            remark = f"  // {float(node.values[0]):.6g}" if node.op == "constant" else ""
            body.append(f"const {storage.types[node.signal]} {names[index]} = {value};{remark}")
        for register, nodes in kernel.outputs.items():
            for word, index in enumerate(nodes):
                bank, place = storage.locate(register, word)
                body.append(f"new_{bank.name}[{place}] = {names[index]};")

        read, written = parameters(storage, kernel)
        arguments = [
            "const Settings &settings",
            *(f"const {storage.types[bank.signal]} {bank.name}[{len(bank.words)}]" for bank in read),
            *(f"{storage.types[bank.signal]} new_{bank.name}[{len(bank.words)}]" for bank in written),
            "unsigned overflows[COUNTERS]",
        ]
        return [*block(f"inline void {kernel.name}({', '.join(arguments)})", body), ""]

    def _value(self, operation: Operation, names: list[str]) -> str:
        node = operation.node
        type, args = self.storage.types[node.signal], ", ".join(names[index] for index in node.args)
        match node.op:
            case "input":
                return _argument(self.storage, node)
            case "constant":
                return f"from_raw<{type}>({operation.values[0]})"
            case "lookup":
                return f"{self._table(operation)}[to_raw({args})]"
            case "leading_zeros":
                return f"leading_zeros<{node.top}, {node.limit}>({args})"
            case "negative":
                return f"({_sum(node, names)}).is_neg()"
        exact = f"shifted<{node.top}, {node.limit}>({args})" if node.op == "shift" else _sum(node, names)
        if operation.counted:
            return f"counted<{type}>({exact}, overflows[counter::{node.signal.name}])"
        return exact

    def _table(self, operation: Operation) -> str:
        signal = operation.node.signal
        type = self.storage.types[signal]
        if (type, operation.values) not in self.tables:
            name = self.tables[type, operation.values] = f"{signal.name}_table_{len(self.tables)}"
            entries = ", ".join(map(repr, operation.format.decode(operation.values).tolist()))
            opening = f"static const {type} {name}[{len(operation.values)}] ="
            self.table_lines += [*block(opening, [entries], "};"), ""]
        return self.tables[type, operation.values]


def kernels_header(storage: Storage) -> str:
    writer = _FunctionWriter(storage)
    functions = [line for datapath in storage.datapaths.values() for line in writer.function(datapath)]
    return header(
        "pixro_kernels.h",
        "The PE's arithmetic. Expressions are exact; a word is rounded and limited where it is named.",
        ("pixro_types.h",),
        in_namespace("pixro", in_namespace("kernel", writer.table_lines + functions)),
    )
