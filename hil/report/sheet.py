"""What a design tool finds, told on the terminal and on a page at once."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from hil.errors import InputError
from hil.report.page import Page, shown
from hil.report.plot import Plot
from hil.results.folder import REPORT, fresh_folder, refuse_if_taken


class Sheet:
    def __init__(self, title: str, out: Path | None) -> None:
        if out is not None:
            refuse_if_taken(out)
        self._title, self._out, self._page = title, out, Page(title)

    def heading(self, text: str) -> None:
        print(f"\n{text}")
        self._page.heading(text)

    def say(self, text: str, alert: bool = False) -> None:
        print(f"{'warning: ' if alert else ''}{text}")
        self._page.paragraph(text, alert)

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        rows = list(rows)
        print_table(headings, rows)
        self._page.table(headings, rows)

    def plots(self, *plots: Plot) -> None:
        self._page.plots(plots)

    def paste(self, tables: dict[str, Any]) -> None:
        text = toml_to_paste(tables)
        print(f"\n# To paste into the scenario\n{text}")
        self._page.listing("To paste into the scenario", text, folded=False)

    def save(self) -> None:
        folder = self._out or fresh_folder(self._title)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._page.save(folder / REPORT)
        except OSError as error:
            raise InputError(f"{folder}: cannot hold the report: {error.strerror}") from None
        print(f"Report: {folder / REPORT}")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(headings), *([shown(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def toml_to_paste(tables: dict[str, Any], digits: int = 4) -> str:
    """Rounded, and with each list of numbers on one line."""

    def rounded(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: rounded(inner) for key, inner in value.items() if inner is not None}
        if isinstance(value, list | tuple):
            return [rounded(inner) for inner in value]
        return float(f"{value:.{digits}g}") if isinstance(value, float) else value

    lines = tomli_w.dumps(rounded(tables)).split("\n")
    joined = "".join(
        line.strip() + " " if line.startswith(" ") or line.endswith("[") else line + "\n" for line in lines
    )
    joined = re.sub(r"\b\d{8,}\.0\b", lambda number: f"{float(number[0]):.{digits}g}", joined)
    return joined.replace("[ ", "[").replace(", ]", "]").rstrip() + "\n"
