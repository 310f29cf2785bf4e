"""The check of every field of a packet against the model."""

import numpy as np

from pixro.errors import MismatchError
from pixro_rtl.core.expected_packets import Expected, solved, unsolved
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import PACKET, Control, Status
from pixro_rtl.system.host.packets import Packet
from pixro_tb.core.bus_words import Answer, Request, saturated_parts


def check(
    parameters: CoreParameters, packet: Packet, expected: Expected, frame: int, saturation: int | None = None
) -> int:
    """Hold the packet of the `frame`th frame since reset, and the `saturation` register if given, against the model.

    Returns how many words of the result were compared, and raises `MismatchError` at the first that differs.
    """
    if packet.frame != frame:
        raise MismatchError(f"core: the packet of frame {frame} has the number {packet.frame}")
    wrong_status = MismatchError(f"core: frame {frame} has the status {packet.status!r}, not {expected.status!r}")
    if (packet.status ^ expected.status) & (Status.NO_PREVIOUS | Status.BAD_FRAME):
        raise wrong_status  # which explains any wrong word, whereas a wrong word explains the other flags
    if {name: w.shape for name, w in expected.words.items()} != {name: w.shape for name, w in packet.words.items()}:
        raise MismatchError(f"core: the packet of frame {frame} has the wrong length")
    topology = parameters.program.topology
    for name, words in expected.words.items():
        for *variable, index in np.argwhere(packet.words[name] != words)[:1]:
            if name not in PACKET and name != "estimates":
                raise MismatchError(
                    f"core: in frame {frame}, {name}[{index}] is {packet.words[name][index]} "
                    f"but the model has {words[index]}"
                )
            level, row, column = topology.locate(variable[0] if variable else topology.variables - 1)
            raise MismatchError(
                f"core: in frame {frame}, PE at level {level}, row {row}, column {column}, {name}[{index}] is "
                f"{packet.words[name][*variable, index]} but the model has {words[*variable, index]}"
            )
    if packet.status != expected.status:
        raise wrong_status
    if saturation is not None and set(parts := saturated_parts(saturation)) != expected.saturated:
        raise MismatchError(f"core: frame {frame} saturated in {parts}, but the model in {sorted(expected.saturated)}")
    return sum(words.size for words in expected.words.values())


def check_answer(parameters: CoreParameters, request: Request, answer: Answer) -> int:
    """Hold all three packets of an answer against the model. Returns how many words of the result were compared."""
    pair, settings, control = request
    bad, first, result = answer.packets
    check(parameters, bad, unsolved(Status.BAD_FRAME), answer.frames_before + 1)
    check(parameters, first, unsolved(Status.NO_PREVIOUS), answer.frames_before + 2)
    expected = solved(parameters, pair, settings, Control.ESTIMATES in control)
    return check(parameters, result, expected, answer.frames_before + 3, answer.saturation)
