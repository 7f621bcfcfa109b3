"""Measured rows as Markdown tables, printed or written into the manual."""

import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


class Row:
    def __init__(self, *cells: str, met: bool | None, word: str = "met") -> None:
        """`met` is None for a figure that has no target. `word` stands for "met" where that would say too much."""
        self.cells, self.met = cells, met is None or bool(met)
        self._verdict = "" if met is None else word if met else "**missed**"

    def __repr__(self) -> str:
        return f"| {' | '.join(self.cells)} | {self._verdict} |"


class CannotMeasure(Exception):
    pass


def main(page: str, headings: Sequence[str], sections: Mapping[str, Callable[[], Iterable[Row]]]) -> None:
    """With --write, each table replaces the one after `<!-- SECTION -->` in the page."""
    names = [word for word in sys.argv[1:] if word != "--write"] or list(sections)
    if unknown := set(names) - sections.keys():
        sys.exit(f"no section {min(unknown)}; choose from {', '.join(sections)}")
    head, all_met = f"| {' | '.join(headings)} | |\n{'|---' * (len(headings) + 1)}|\n", True
    print(head, end="")
    for name in names:
        table = head
        try:
            for row in sections[name]():
                print(row, flush=True)
                table, all_met = f"{table}{row}\n", all_met and row.met
        except CannotMeasure as reason:
            print(f"| {name}: not measured: {reason} |")
            all_met = False
            continue
        if "--write" in sys.argv:
            before, marker, after = (DOCS / page).read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
            (DOCS / page).write_text(before + marker + table + re.sub(r"\A(\|.*\n)*", "", after), encoding="utf-8")
    sys.exit(not all_met)
