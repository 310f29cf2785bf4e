"""The base of every component whose ports depend on what it is built from."""

from typing import TYPE_CHECKING, Any

from amaranth.lib import wiring


class Block(wiring.Component):
    """Amaranth makes its ports from a signature at run time, so a type checker cannot know them."""

    if TYPE_CHECKING:

        def __getattr__(self, port: str) -> Any: ...
