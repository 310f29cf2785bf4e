"""A build's data sheet: its manifest, for people."""

from collections.abc import Mapping
from typing import Any

from pixro_rtl.emission.templating import table

_SIZES = {"memory_bits": "memory", "rom_bits": "read-only tables"}


def data_sheet(title: str, facts: Mapping[str, Any], manual: str) -> str:
    """`manual` is the target's own part, in Markdown."""
    formats = facts["formats"]
    options = ((f"`{name}`", "default" if value is None else value) for name, value in facts["options"].items())
    parts = [
        f"# `{title}`",
        f"pixro {facts['pixro']} made this build, which has not run on a board. To remake it, run this in its folder:",
        f"    {facts['command']}",
        f"Its format table, which gives every signal's word length, is `{formats['name']}` ({formats['reason']}). "
        f"`{formats['file']}` holds the table, whose digest is `{formats['digest']}`.",
        manual.strip(),
    ]
    if "ports" in facts:
        rows = (
            (f"`{name}`", port["direction"], f"{port['bits']}{', signed' * port['signed']}")
            for name, port in facts["ports"].items()
        )
        parts += ["## Ports", table(("port", "direction", "bits"), rows)]
    if "latencies" in facts:
        spans = ((f"{latency['cycles']:,}", latency["meaning"]) for latency in facts["latencies"].values())
        parts += ["## Latencies", table(("cycles", "of"), spans)]
    if sizes := [(meaning, f"{facts[name]:,}") for name, meaning in _SIZES.items() if name in facts]:
        parts += ["## Memory", "These are counted from the declarations, before a tool packs them into blocks."]
        parts.append(table(("arrays", "bits"), sizes))
    parts += ["## Options", table(("option", "value"), options)]
    return "\n\n".join(filter(None, parts)) + "\n"
