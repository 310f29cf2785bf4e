"""The `board` back end: a core at the end of a serial link, checked word for word against the model."""

import time
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from pixro.errors import InputError
from pixro.fixed.table import FormatTable
from pixro.methods.lookup import OWN_METHOD
from pixro.optics.pinhole import Camera
from pixro.problem import Pair, Solution
from pixro.settings import Settings
from pixro.support.arrays import Frame
from pixro_rtl.core import parameters as core
from pixro_rtl.system.host.device import RemoteCore
from pixro_rtl.system.host.ports import BytePort, SerialPort
from pixro_tb.board import simulated_port
from pixro_tb.core.backend import checked_parameters, requests_for, run_natively, solution_of
from pixro_tb.core.tracker import CoreTracker

CAPABILITIES = replace(
    core.CAPABILITIES,
    backend="board",
    features=("robust", "lean", OWN_METHOD),
    options=("formats", "port", "interval", "estimates"),
)


def port_name(port: object) -> str:
    if not isinstance(port, str | Path) or not str(port):
        raise InputError(
            f"the board back end needs --port: a serial port such as /dev/ttyUSB0, or {simulated_port.NAME}"
        )
    return str(port)


def open_port(port: object, parameters: core.CoreParameters) -> BytePort:
    """The simulated board is built for these parameters."""
    name = port_name(port)
    return simulated_port.SimulatedPort.around(parameters) if name == simulated_port.NAME else SerialPort(name)


@contextmanager
def closed_on_failure(port: BytePort) -> Iterator[None]:
    try:
        yield
    except BaseException:
        port.close()
        raise


def tracker(
    first: Frame,
    camera: Camera,
    settings: Settings,
    formats: FormatTable | None = None,
    port: str | None = None,
    interval: int | None = None,
    estimates: bool = False,
) -> CoreTracker:
    """It keeps the port for as long as it lives."""
    parameters = checked_parameters(camera, settings, formats, interval)
    with closed_on_failure(opened := open_port(port, parameters)):
        device = RemoteCore(opened)
        device.check_build(parameters)
        return CoreTracker(device, parameters, first, camera, settings, estimates)


def solve(
    pair: Pair,
    settings: Settings,
    formats: FormatTable | None = None,
    record: Collection[int] = (),
    port: str | None = None,
    interval: int | None = None,
    estimates: bool = True,
) -> Solution:
    """As the `core` back end's. With `estimates`, the `cycles` include the core's waits for the link."""
    parameters = checked_parameters(pair.camera, settings, formats, interval, pair.start)
    requests = requests_for(pair, settings, record, estimates)
    with closing(open_port(port, parameters)) as opened:
        device = RemoteCore(opened)
        device.check_build(parameters)
        began = time.perf_counter()
        answers = run_natively(parameters, requests, device)
    return solution_of(parameters, requests, answers, record, time.perf_counter() - began)
