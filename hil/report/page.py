"""An HTML page of text, tables and plots. Everything given to it is text, never markup."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hil.report.plot import Plot
from hil.report.shading import Shading
from hil.results.folder import write_whole

_HERE = Path(__file__).parent

_STYLES = dict.fromkeys(("passed", "recovered"), "passed") | dict.fromkeys(
    ("failed", "unsafe", "wrongly blamed"), "failed"
)


class Page:
    def __init__(self, title: str, status: str | None = None) -> None:
        self._title = title
        badge = f'<span class="badge {escape(status)}">{escape(status)}</span>' if status else ""
        self._body = [f"<h1>{escape(title)}{badge}</h1>"]
        self._plots: list[Plot] = []
        self._headings: list[str] = []
        self._scripts = ["page.js"]

    def heading(self, text: str) -> None:
        self._body.append(f'<h2 id="part{len(self._headings)}">{escape(text)}</h2>')
        self._headings.append(text)

    def contents(self) -> None:
        """A line under the title, with a link to each heading so far."""
        links = (f'<a href="#part{number}">{escape(text)}</a>' for number, text in enumerate(self._headings))
        self._body.insert(1, f"<nav>{' '.join(links)}</nav>")

    def legend(self, shadings: Iterable[Shading]) -> None:
        marks = (
            f'<span class="swatch{" strip" * each.is_strip}" style="background:{each.colour}"></span>{escape(each.name)}'
            for each in shadings
        )
        self._body.append(f'<p class="note">{" ".join(marks)}</p>')

    def attitude_view(self, view: dict[str, Any]) -> None:
        self._scripts.append("attitude_view.js")
        self._body.append(
            '<div id="attitude-view"><div class="scene"></div><div class="controls"><button>Play</button>'
            '<input type="range" value="0" aria-label="Time"><output></output><select aria-label="Frame">'
            '<option value="orbital">Orbital frame</option><option value="inertial">Inertial frame</option></select>'
            f'</div><script type="application/json">{_json(view)}</script></div>'
        )

    def paragraph(self, text: str, alert: bool = False) -> None:
        self._body.append(f'<p class="{"alert" if alert else "note"}">{escape(text)}</p>')

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def cell(value: object) -> str:
            style = f' class="{_STYLES[value]}"' if isinstance(value, str) and value in _STYLES else ""
            return f"<td{style}>{escape(shown(value))}</td>"

        head = "".join(f"<th>{escape(text)}</th>" for text in headings)
        body = "".join(f"<tr>{''.join(map(cell, row))}</tr>\n" for row in rows)
        self._body.append(f'<div class="scroll"><table><tr>{head}</tr>\n{body}</table></div>')

    def plots(self, plots: Iterable[Plot]) -> None:
        self._body.append('<div class="plots">')
        for plot in plots:
            self._body.append(
                f'<div><h3>{escape(plot.title)}</h3><div class="plot" data-figure="{len(self._plots)}"></div></div>'
            )
            self._plots.append(plot)
        self._body.append("</div>")

    def shade_time(self, shading: Shading, unit_s: float) -> None:
        """On every plot against time so far."""
        spans = [(start / unit_s, end / unit_s) for start, end in shading.spans]
        for plot in self._plots:
            plot.shade(spans if plot.timed else [], shading.colour, shading.is_strip)

    def listing(self, caption: str, text: str, folded: bool = True) -> None:
        self._body.append(
            f"<details{'' if folded else ' open'}><summary>{escape(caption)}</summary><pre>{escape(text)}</pre></details>"
        )

    def save(self, path: Path) -> None:
        write_whole(path, self._html())

    def embedded(self) -> str:
        """In a frame, which keeps its styles and scripts apart from a notebook's."""
        style = "width:100%;height:760px;border:0;background:white"
        return f'<iframe title="{escape(self._title)}" style="{style}" srcdoc="{escape(self._html())}"></iframe>'

    def _html(self) -> str:
        figures = _json([plot.figure() for plot in self._plots])
        parts = [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><link rel="icon" href="data:,">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(self._title)}</title><style>{(_HERE / 'page.css').read_text('utf-8')}</style></head><body>",
            *self._body,
            f'<script type="application/json" id="figures">{figures}</script>',
            f"<script>{_plotly_js()}</script>",
            *(f"<script>{(_HERE / name).read_text('utf-8')}</script>" for name in self._scripts),
            "</body></html>",
        ]
        return "\n".join(parts)


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")


def shown(value: object) -> str:
    """A table's cell: four digits, or all of them before the point."""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return "" if value is None else str(value)


def _plotly_js() -> str:
    package = find_spec("plotly")  # found, not imported: only its JavaScript is wanted
    assert package is not None and package.origin is not None
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
