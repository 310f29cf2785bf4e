"""Report a fault in a kernel or in a method's file at the line that its author must change."""

import functools
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pixro.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# What kernels are written with: a fault that shows here lies with the caller.
_TOOLS = ("fixed", "support", "errors.py", "kernels/linear.py", "kernels/registers.py")


class SourceError(InputError):
    """`place` is the file and, where it is known, the line."""

    def __init__(self, file: Path, place: str, cause: str) -> None:
        super().__init__(file, place, cause)
        self.file, self.place, self.cause = file, place, cause

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}"


@contextmanager
def blamed(subject: str, own_file: Path | None = None) -> Iterator[None]:
    """A fault that shows only in pixro's lines, such as a weight that is None, is put down to `own_file`."""
    try:
        yield
    except Exception as error:
        fault = error if isinstance(error, SourceError) else _located(error, subject)
        if own_file and fault.file.is_relative_to(_PACKAGE):
            fault = SourceError(own_file, str(own_file), fault.cause)
        raise fault from (error.__cause__ if isinstance(error, SourceError) else error)


def _located(error: Exception, subject: str) -> SourceError:
    frames = (frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != functools.__file__)
    places = [(Path(frame.filename), frame.lineno) for frame in frames]
    outside = [place for place in places if not place[0].is_relative_to(_PACKAGE)]
    authors = [place for place in places if not any(place[0].is_relative_to(_PACKAGE / tool) for tool in _TOOLS)]
    # The deepest line of the first file outside pixro, and not of a library that this file called.
    file, line = ([place for place in outside if place[0] == outside[0][0]] or authors or places)[-1]
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        file, line, cause = Path(error.filename or file), error.lineno, error.msg
    return SourceError(file, f"{file}:{line}", f"in {subject}: {cause}")
