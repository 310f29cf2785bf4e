"""Join kernels that run back to back into one graph, so that they share a pipeline and their common nodes."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from pixro.fixed.graph import Graph, Kernel, Node, Value
from pixro.kernels.registers import Layout


def fuse(
    name: str, kernels: Iterable[Kernel], outputs: Iterable[str], layout: Layout, steady: Collection[str] = ()
) -> Kernel:
    """The kernels in order, giving `outputs`. One that none of them writes is passed through.

    The `steady` registers, like the settings, do not change while anything is in flight.
    """
    graph = Graph()
    written: dict[str, list[Value]] = {}

    def read(node: Node) -> Value:
        if node.register in written:
            return written[node.register][node.index]
        return graph.add(replace(node, broadcast=node.broadcast or node.register in steady))

    for kernel in kernels:
        values: list[Value] = []
        for node in kernel.nodes:
            args = tuple(values[arg].node for arg in node.args)
            terms = tuple(replace(t, factors=tuple(values[f].node for f in t.factors)) for t in node.terms)
            values.append(read(node) if node.op == "input" else graph.add(replace(node, args=args, terms=terms)))
        written |= {register: [values[node] for node in nodes] for register, nodes in kernel.outputs.items()}
    return graph.finish(
        name,
        {
            register: [
                read(Node("input", signal, register=register, index=index))
                for index, signal in enumerate(layout[register])
            ]
            for register in outputs
        },
    )
