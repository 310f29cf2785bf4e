"""Templates, tables and hex files."""

import re
from collections.abc import Iterable
from pathlib import Path

from pixro_rtl.verilog import DEFAULT_NAME


def named(text: str, name: str) -> str:
    """With `name` in place of the default at the start of every identifier, macro and file name."""
    prefixes = {f"{DEFAULT_NAME}_": f"{name}_", f"{DEFAULT_NAME.upper()}_": f"{name.upper()}_"}
    return re.sub(rf"\b({'|'.join(prefixes)})", lambda found: prefixes[found[0]], text)


def filled(template: str, name: str, **values: object) -> str:
    """A file of `templates/`, with each `@KEY@` replaced by the value of `key`, for the build of that name."""
    text = (Path(__file__).with_name("templates") / template).read_text(encoding="utf-8")
    return named(re.sub(r"@([A-Z_]+)@", lambda key: str(values[key[1].lower()]), text), name)


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """In Markdown."""
    names = list(header)
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (names, ["---"] * len(names), *rows))


def hex_file(words: Iterable[int], bits: int) -> str:
    """For `$readmemh`: one word a line, in two's complement."""
    return "".join(f"{int(word) & (1 << bits) - 1:0{-(-bits // 4)}x}\n" for word in words)
