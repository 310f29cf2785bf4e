"""The check of every field of a packet against the model."""

import numpy as np

from pixro.errors import MismatchError
from pixro_rtl.core.expected_packets import Expected, solved, unsolved
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import PACKET, Control, Status
from pixro_rtl.system.host.packets import Packet
from pixro_tb.core.bus_words import Answer, Request, saturated_parts
from pixro_tb.difference import Difference, pe_of

_FINDING = (
    "A packet shows only the end of a solve, so it cannot tell the iteration or the kernel. First make sure that the "
    "core had these very frames and settings."
)


def first_difference(
    parameters: CoreParameters, packet: Packet, expected: Expected, frame: int
) -> tuple[str, Difference] | None:
    """As a message and as facts, for the packet of the `frame`th frame since reset."""
    if packet.frame != frame:
        finding = "A packet is missing or repeated, or its header is wrong. The later ones were not compared."
        found = Difference(finding=finding, word="frame", hardware=packet.frame, model=frame)
        return f"core: the packet of frame {frame} has the number {packet.frame}", found
    status = Difference(finding=_FINDING, word="status", hardware=int(packet.status), model=int(expected.status))
    wrong_status = f"core: frame {frame} has the status {packet.status!r}, not {expected.status!r}", status
    if (packet.status ^ expected.status) & (Status.NO_PREVIOUS | Status.BAD_FRAME):
        return wrong_status  # which explains any wrong word, whereas a wrong word explains the other flags
    if {name: w.shape for name, w in expected.words.items()} != {name: w.shape for name, w in packet.words.items()}:
        return f"core: the packet of frame {frame} has the wrong length", status
    topology = parameters.program.topology
    for name, words in expected.words.items():
        for *variable, index in np.argwhere(packet.words[name] != words)[:1].tolist():
            got, wanted = (int(side[*variable, index]) for side in (packet.words[name], words))
            from_the_end = parameters.variables - variable[0] if variable else 1
            pe = pe_of(topology, topology.variables - from_the_end) if variable or name in PACKET else None
            signals = parameters.layout.get("rotvec" if variable else name)
            signal, word = signals[index].name if signals else None, f"{name}[{index}]"
            found = Difference(finding=_FINDING, pe=pe, signal=signal, word=word, hardware=got, model=wanted)
            place = "PE at level {level}, row {row}, column {column}, ".format(**pe) if pe else ""
            return f"core: in frame {frame}, {place}{word} is {got} but the model has {wanted}", found
    return wrong_status if packet.status != expected.status else None


def check(
    parameters: CoreParameters, packet: Packet, expected: Expected, frame: int, saturation: int | None = None
) -> int:
    """Hold the packet of the `frame`th frame since reset, and the `saturation` register if given, against the model.

    Returns how many words of the result were compared, and raises `MismatchError` at the first that differs.
    """
    if found := first_difference(parameters, packet, expected, frame):
        raise MismatchError(found[0])
    if saturation is not None and set(parts := saturated_parts(saturation)) != expected.saturated:
        raise MismatchError(f"core: frame {frame} saturated in {parts}, but the model in {sorted(expected.saturated)}")
    return expected.size


def check_answer(parameters: CoreParameters, request: Request, answer: Answer) -> int:
    """Hold all three packets of an answer against the model. Returns how many words of the result were compared."""
    pair, settings, control = request
    bad, first, result = answer.packets
    check(parameters, bad, unsolved(Status.BAD_FRAME), answer.frames_before + 1)
    check(parameters, first, unsolved(Status.NO_PREVIOUS), answer.frames_before + 2)
    expected = solved(parameters, pair, settings, Control.ESTIMATES in control)
    return check(parameters, result, expected, answer.frames_before + 3, answer.saturation)
