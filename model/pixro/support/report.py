"""One self-contained HTML page: headings, text, tables and figures. All text is escaped."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from numbers import Integral, Real
from pathlib import Path

from matplotlib.figure import Figure

from pixro.support.files import atomic_path, write_text

VERSION = 1
DOTS_PER_INCH = 130
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 64rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d0d7de }
nav a { margin-right: 1.2rem; display: inline-block; color: #0b5cad }
figure { margin: 1rem 0 } img { max-width: 100%; height: auto }
figcaption { color: #57606a; font-size: 0.92em }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 0.92em }
th, td { padding: 0.2rem 0.7rem; text-align: left; border-bottom: 1px solid #e4e8ec }
th { border-bottom: 2px solid #aab2bb; vertical-align: bottom }
.number { text-align: right } td.number { white-space: nowrap }
summary { cursor: pointer; color: #0b5cad } pre { background: #f4f6f8; padding: 0.8rem; overflow-x: auto }
"""


def new_figure(width: float = 9.0, height: float = 4.0) -> Figure:
    """In inches. It needs no display, and pyplot does not hold on to it."""
    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: Figure, path: Path, dpi: int = 110) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=dpi)


def cell_text(value: object) -> str:
    """A float gets three digits, and None a dash."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return f"{float(value):,.0f}" if abs(float(value)) >= 100 else f"{float(value):.3g}"
    return "–" if value is None else str(value)


class Report:
    """Add its parts in reading order, then `save`."""

    def __init__(self, title: str) -> None:
        self.title = title
        self._parts: list[str] = []
        self._links: list[str] = []

    def heading(self, text: str, level: int = 2) -> None:
        """Those of level 2 are listed under the title."""
        anchor = f"part{len(self._parts)}"
        if level == 2:
            self._links.append(f'<a href="#{anchor}">{escape(text)}</a>')
        self._parts.append(f'<h{level} id="{anchor}">{escape(text)}</h{level}>')

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def code(self, text: str, folded: str = "") -> None:
        self._parts.append(_fold(f"<pre>{escape(text)}</pre>", folded))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], folded: str = "") -> None:
        """Columns of numbers align right. With `folded`, the table hides behind that text until clicked."""
        body = [list(row) for row in rows]
        numeric = [any(_is_number(row[column]) for row in body) for column in range(len(header))]
        styles = [' class="number"' if number else "" for number in numeric]

        def line(tag: str, cells: Sequence[object]) -> str:
            styled = zip(styles, map(cell_text, cells), strict=True)
            return "<tr>" + "".join(f"<{tag}{style}>{escape(text)}</{tag}>" for style, text in styled) + "</tr>"

        lines = "\n".join([line("th", header), *(line("td", row) for row in body)])
        self._parts.append(_fold(f'<div class="table"><table>\n{lines}\n</table></div>', folded))

    def figure(self, figure: Figure, caption: str) -> None:
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=DOTS_PER_INCH)
        data = base64.b64encode(picture.getvalue()).decode()
        self._parts.append(
            f'<figure><img alt="{escape(caption)}" width="{round(figure.get_figwidth() * 100)}" '
            f'src="data:image/png;base64,{data}"><figcaption>{escape(caption)}</figcaption></figure>'
        )

    def html(self) -> str:
        title = escape(self.title)
        page = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta name="pixro-report-version" content="{VERSION}">',
            f"<title>{title}</title><style>{_STYLE}</style></head><body>",
            f"<h1>{title}</h1><nav>{' '.join(self._links)}</nav>",
            *self._parts,
            "</body></html>\n",
        ]
        # A file name that is not UTF-8 reaches Python with lone surrogates, which cannot be written.
        return "\n".join(page).encode(errors="backslashreplace").decode()

    def save(self, path: Path) -> None:
        write_text(path, self.html())


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _fold(html: str, summary: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{html}</details>" if summary else html
