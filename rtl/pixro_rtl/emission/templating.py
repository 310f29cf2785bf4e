"""Templates and hex files."""

import re
from collections.abc import Iterable

from jinja2 import Environment, PackageLoader, StrictUndefined

from pixro_rtl.verilog import DEFAULT_NAME

_TEMPLATES = Environment(
    loader=PackageLoader("pixro_rtl.emission"), undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
)
_TEMPLATES.filters["grouped"] = "{:,}".format


def named(text: str, name: str) -> str:
    """With `name` in place of the default at the start of every identifier, macro and file name."""
    prefixes = {f"{DEFAULT_NAME}_": f"{name}_", f"{DEFAULT_NAME.upper()}_": f"{name.upper()}_"}
    return re.sub(rf"\b({'|'.join(prefixes)})", lambda found: prefixes[found[0]], text)


def filled(template: str, name: str = DEFAULT_NAME, /, **values: object) -> str:
    """A file of `templates/`, for the build of that name."""
    return named(_TEMPLATES.get_template(template).render(values), name)


def hex_file(words: Iterable[int], bits: int) -> str:
    """For `$readmemh`: one word a line, in two's complement."""
    return "".join(f"{int(word) & (1 << bits) - 1:0{-(-bits // 4)}x}\n" for word in words)
