"""One plot, described in plotly's JSON."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#882255"]
ALARM = "#b91c1c"


def _packed(values: ArrayLike, precision: str = "f8") -> dict[str, str]:
    return {"dtype": precision, "bdata": b64encode(np.asarray(values, dtype=f"<{precision}").tobytes()).decode()}


def _axis(label: str, logarithmic: bool, extent: list[float]) -> dict[str, Any]:
    axis = {
        "title": {"text": escape(label), "standoff": 6},
        "gridcolor": "#e8ecf1",
        "zeroline": False,
        "automargin": True,
    }
    if not logarithmic:
        return axis | {"type": "linear", "exponentformat": "e", "minexponent": 5}
    decades = np.ptp(np.log10(extent or [1.0]))
    if decades > 2.5:
        return axis | {"type": "log", "exponentformat": "power", "dtick": int(decades // 8 + 1)}
    return (
        axis
        | {"type": "log", "tickformat": "~g", "minorloglabels": "complete"}
        | ({"dtick": "D2"} if decades > 0.8 else {})
    )


@dataclass
class Plot:
    title: str
    x_label: str
    y_label: str
    log_x: bool = False
    log_y: bool = False
    timed: bool = False  # zooms together with the page's other timed plots
    equal_axes: bool = False
    names_lone_line: bool = False
    y_ticks: list[str] | None = None
    traces: list[dict[str, Any]] = field(default_factory=list)
    shapes: list[dict[str, Any]] = field(default_factory=list)

    _extent: dict[str, list[float]] = field(default_factory=lambda: {"x": [], "y": []})

    def line(self, name: str, x: ArrayLike, y: ArrayLike, dash: str = "solid", colour: str | None = None) -> None:
        style = {"width": 1.5, "dash": dash, "shape": "hv" if self.y_ticks else "linear", "color": colour}
        self._add(name, x, y, mode="lines", line=style)

    def points(self, name: str, x: ArrayLike, y: ArrayLike, size: int = 5, colour: str | None = None) -> None:
        self._add(name, x, y, mode="markers", marker={"size": size, "color": colour})

    def band(self, name: str, x: ArrayLike, low: ArrayLike, high: ArrayLike, opacity: float) -> None:
        outline = np.concatenate([x, np.flip(x)]), np.concatenate([high, np.flip(low)])
        self._add(name, *outline, mode="none", fill="toself", fillcolor=f"rgba(0,114,178,{opacity})", hoverinfo="skip")

    def contours(self, name: str, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> None:
        """z has a row for each y."""
        grid = [[value if np.isfinite(value) else None for value in row] for row in np.asarray(z, dtype=float).tolist()]
        bar = {"title": {"text": escape(name), "side": "right"}, "thickness": 12}
        self._add(name, x, y, type="contour", z=grid, colorscale="Viridis", colorbar=bar, contours={"showlabels": True})

    def shade(self, spans: Sequence[tuple[float, float]], colour: str, is_strip: bool = False) -> None:
        """As one shape, which stays quick to draw however many spans there are. A strip lies along the top."""
        low, opacity = (0.98, 0.8) if is_strip else (0, 0.16)
        path = "".join(f"M{start:.8g},{low}V1H{end:.8g}V{low}Z" for start, end in spans)
        style = {"fillcolor": colour, "opacity": opacity, "layer": "below", "line": {"width": 1, "color": colour}}
        self.shapes += [{"type": "path", "path": path, "yref": "paper", **style}] if spans else []

    def _add(self, name: str, x: ArrayLike, y: ArrayLike, **style: Any) -> None:
        # Single precision halves the page, and is used wherever it cannot be seen.
        values = np.asarray(y, dtype=float)
        for side, numbers in (("x", np.asarray(x, dtype=float)), ("y", values)):
            if (positive := numbers[(numbers > 0.0) & np.isfinite(numbers)]).size:
                self._extent[side] += [positive.min(), positive.max()]
        finite = values[np.isfinite(values)]
        largest = np.abs(finite).max(initial=0.0)
        coarse = finite.size > 0 and 1e-30 < largest < 1e30 and np.ptp(finite) > 1e-3 * largest
        self.traces.append({"name": escape(name), "x": _packed(x), "y": _packed(y, "f4" if coarse else "f8"), **style})

    def figure(self) -> dict[str, Any]:
        x_axis = _axis(self.x_label, self.log_x, self._extent["x"])
        y_axis = _axis(self.y_label, self.log_y, self._extent["y"])
        if self.timed:
            x_axis["exponentformat"] = "none"
        if self.y_ticks:
            y_axis |= {"tickvals": list(range(len(self.y_ticks))), "ticktext": list(map(escape, self.y_ticks))}
        if self.equal_axes:
            y_axis["scaleanchor"] = "x"
        layout = {
            "xaxis": x_axis,
            "yaxis": y_axis,
            "shapes": self.shapes,
            "colorway": COLOURS,
            "margin": {"l": 64, "r": 30, "t": 28, "b": 44},
            "font": {"family": "system-ui, sans-serif", "size": 12},
            "modebar": {"orientation": "v"},
            "showlegend": len(self.traces) > 1 or self.names_lone_line,
            "legend": {"orientation": "h", "y": 1.0, "yanchor": "bottom"},
        }
        return {"data": self.traces, "layout": layout, "timed": self.timed}
