"""The manual's Python reference, from the docstrings. `python -m pixro_studies.api_page` writes it again."""

import ast
import inspect
import pkgutil
import re
import textwrap
from dataclasses import is_dataclass
from pathlib import Path

from pixro.support.files import atomic_path

PAGE = Path("docs/reference/api.md")
# Each public name, with those of its methods that are public too.
NAMES = {
    "pixro.estimate": (),
    "pixro.track": (),
    "pixro.Result": (),
    "pixro.result.TrackResult": (),
    "pixro.InputError": (),
    "pixro.errors.MismatchError": (),
    "pixro.errors.CrashError": (),
    "pixro.errors.Notice": (),
    "pixro.scenes.render_pairs": (),
    "pixro_rtl.Core": (),
    "pixro_rtl.Array": (),
    "pixro_tb.core.host.CoreHost": ("reset", "request_estimates", "send"),
}
_HEAD = """# Python reference

`python -m pixro_studies.api_page` makes this page from the docstrings. [The guide](../guide/python.md) has examples,
and `help()` describes the other names that the manual uses.
"""


def page() -> str:
    return "\n".join([_HEAD, *(_section(name, methods) for name, methods in NAMES.items())])


def _section(name: str, methods: tuple[str, ...]) -> str:
    target = pkgutil.resolve_name(name)
    source = inspect.getsource(target)
    (node,) = ast.parse(source).body
    assert isinstance(node, ast.FunctionDef | ast.ClassDef)
    members = {each.name: each for each in node.body if isinstance(each, ast.FunctionDef | ast.AsyncFunctionDef)}
    parts = [f"## {name}"]
    if call := node if isinstance(node, ast.FunctionDef) else members.get("__init__"):
        parts.append(_code(textwrap.fill(_signature(node.name, call), 116, subsequent_indent="    ")))
    parts.append(re.sub(r":\n(?= {4})", ":\n\n", ast.get_docstring(node) or ""))  # Markdown wants a blank line there
    if is_dataclass(target):
        fields = [each.lineno for each in node.body if isinstance(each, ast.AnnAssign)]
        lines = textwrap.dedent("\n".join(source.splitlines()[fields[0] - 1 : fields[-1]]))
        parts.append(_code(re.sub(r"^([^#=\n]*) = .*?(?=  #|$)", r"\1", lines, flags=re.M)))  # without the defaults
    parts += (f"- `{_signature(each, members[each])}`: {ast.get_docstring(members[each])}" for each in methods)
    return "\n\n".join(parts) + "\n"


def _signature(name: str, function: ast.FunctionDef | ast.AsyncFunctionDef) -> str:
    for argument in ast.walk(function.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    arguments = re.sub(r"^self(, )?", "", ast.unparse(function.args))
    return f"{'await ' if isinstance(function, ast.AsyncFunctionDef) else ''}{name}({arguments})"


def _code(text: str) -> str:
    return textwrap.indent(text, "    ")


if __name__ == "__main__":
    with atomic_path(PAGE) as temporary:
        temporary.write_text(page(), encoding="utf-8")
