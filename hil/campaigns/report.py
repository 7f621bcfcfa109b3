"""A campaign's report: pass rate, envelopes, the inputs that matter, and how to repeat the worst cases."""

import warnings
from base64 import b64decode
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hil.campaigns.matrix_report import write_matrix_report
from hil.campaigns.results import Campaign
from hil.campaigns.worker import SPANS
from hil.report.decimation import time_unit
from hil.report.page import Page
from hil.report.plot import ALARM, COLOURS, Plot
from hil.results.folder import REPORT
from spacemath.compiled import Floats
from spacemath.units import unit_of

MAX_METRICS, MAX_POINTS, WORST_SHOWN = 12, 3000, 3


def influence(values: list[Any], metric: Floats) -> float:
    """The share of the metric's spread, in ranks, that groups of an input explain beyond chance. It need not be monotonic."""
    known = np.isfinite(metric) & np.array([value is not None for value in values])
    if known.sum() < 4:
        return 0.0
    kept = [value for value, is_known in zip(values, known, strict=True) if is_known]
    groups = np.unique(
        np.array(kept if all(isinstance(v, int | float) for v in kept) else list(map(str, kept))), return_inverse=True
    )[1]
    if groups.max() >= (wanted := min(10, max(2, len(kept) // 8))) and not isinstance(kept[0], str):
        groups = groups * wanted // (groups.max() + 1)
    ranks, counts = np.unique(metric[known], return_inverse=True)[1].astype(float), np.bincount(groups)
    within = ranks - (np.bincount(groups, ranks) / counts)[groups]
    if not ranks.any() or len(counts) >= len(ranks):
        return 0.0
    return max(0.0, float(1.0 - np.sum(within**2) / (len(ranks) - len(counts)) / ranks.var(ddof=1)))


def _metrics(campaign: Campaign) -> dict[str, Floats]:
    names = [campaign.rule_column(index, "worst") for index in range(len(campaign.rules))]
    judged = {rule["signal"] for rule in campaign.rules}
    names += [f"final.{signal}" for signal in campaign.manifest["signals"] if signal not in judged]
    return {
        name: np.array(campaign.columns[name], dtype=float) for name in names[:MAX_METRICS] if name in campaign.columns
    }


def _envelopes(campaign: Campaign) -> Iterator[Plot]:
    signals = campaign.manifest["signals"]
    flown = [np.frombuffer(b64decode(result["envelope"]), "<f4") for result in campaign.results if "envelope" in result]
    label, seconds = time_unit(campaign.manifest["duration_s"])
    times = (np.arange(SPANS) + 0.5) * campaign.manifest["duration_s"] / SPANS / seconds
    for at, signal in enumerate(signals if flown else []):
        least, most = np.array([each.reshape(2, len(signals), SPANS)[:, at] for each in flown], dtype=float).transpose(
            1, 0, 2
        )
        seen = np.isfinite(most).any(axis=0)
        least, most, x = least[:, seen], most[:, seen], times[seen]
        spans_decades = seen.any() and 0.0 < 20.0 * np.nanmin(least) < np.nanmax(most)
        plot = Plot(signal, label, unit_of(signal), log_y=bool(spans_decades), timed=True)
        with warnings.catch_warnings(action="ignore"):
            plot.band("all cases", x, np.nanmin(least, axis=0), np.nanmax(most, axis=0), 0.15)
            plot.band("90% of them", x, np.nanpercentile(least, 5, axis=0), np.nanpercentile(most, 95, axis=0), 0.3)
            plot.line("median", x, np.nanmedian((least + most) / 2.0, axis=0), colour=COLOURS[0])
        for rule in (rule for rule in campaign.rules if rule["signal"] == signal):
            window = np.divide([rule["from_s"], rule["until_s"] or campaign.manifest["duration_s"]], seconds)
            for word in (word for word in ("above", "below") if rule[word] is not None):
                plot.line(f"{word} {rule[word]:g}", window, [rule[word]] * 2, dash="dash", colour=ALARM)
        yield plot


def _show_influence(page: Page, campaign: Campaign) -> None:
    inputs = {
        name.removeprefix("input."): values for name, values in campaign.columns.items() if name.startswith("input.")
    }
    failed, rows, plots = ~np.array(campaign.columns["passed"]), [], []
    for name, metric in _metrics(campaign).items() if inputs else []:
        shares = sorted(((influence(values, metric), key) for key, values in inputs.items()), reverse=True)
        rows.append(
            (name, "; ".join(f"{key} {share:.0%}" for share, key in shares[:4] if share >= 0.02) or "none stands out")
        )
        values, finite = inputs[shares[0][1]], metric[np.isfinite(metric)]
        if finite.size and all(isinstance(value, int | float) for value in values):
            x = np.array(values, dtype=float)
            plot = Plot(
                name,
                shares[0][1],
                "",
                bool(0.0 < 9.0 * x.min() < x.max() and len(set(values)) < 50),
                bool(0.0 < 20.0 * finite.min() < finite.max()),
            )
            for label, chosen, colour in (("passed", ~failed, COLOURS[0]), ("did not pass", failed, ALARM)):
                plot.points(label, x[chosen][:MAX_POINTS], metric[chosen][:MAX_POINTS], 4, colour)
            plots.append(plot)
    if rows:
        page.heading("Which inputs matter")
        page.table(["Metric", "Share of its spread that each input explains alone"], rows)
        page.plots(plots)


def _worst_cases(campaign: Campaign) -> Iterator[tuple[str, str]]:
    for index, rule in enumerate(campaign.rules[:MAX_METRICS]):

        def margin(result: dict[str, Any], index: int = index, rule: dict[str, Any] = rule) -> float:
            worst = result["requirements"][index]["worst"]
            bounds = (
                -np.inf if rule["above"] is None else rule["above"],
                np.inf if rule["below"] is None else rule["below"],
            )
            return float(-np.inf if worst is None else min(worst - bounds[0], bounds[1] - worst))

        for result in sorted(
            (each for each in campaign.results if len(each.get("requirements", [])) > index), key=margin
        )[:WORST_SHOWN]:
            yield (
                f"{rule['name']}: case {result['case']}, {result['requirements'][index]['finding']}",
                campaign.command(result),
            )
    for result in [each for each in campaign.results if each["error"]][:20]:
        yield f"Case {result['case']} {result['status']}: {result['error']}", campaign.command(result)


def write_campaign_report(campaign: Campaign) -> Path:
    if "limits" in campaign.manifest:
        return write_matrix_report(campaign)
    page = Page(f"{campaign.manifest['name']}: campaign", campaign.status)
    page.paragraph(
        f"{campaign.headline()}. It needs {campaign.manifest['pass_rate']:.1%} of {campaign.manifest['runs']}."
    )
    for warning in campaign.warnings():
        page.paragraph(warning, alert=True)
    if campaign.results:
        page.paragraph(
            ", ".join(f"{count} {status}" for status, count in Counter(campaign.columns["status"]).items()) + "."
        )
        rows = []
        for index, rule in enumerate(campaign.rules):
            passed, worst = (
                campaign.columns.get(campaign.rule_column(index, what), []) for what in ("passed", "worst")
            )
            found = [value for value in worst if value is not None]
            rows.append(
                (
                    rule["name"],
                    rule["wording"],
                    sum(map(bool, passed)),
                    *(np.percentile(found, [0, 50, 100]).tolist() if found else [None] * 3),
                )
            )
        page.table(["Requirement", "Asks for", "Cases that meet it", "Worst value: least", "median", "greatest"], rows)
        page.heading("Envelopes")
        page.plots(_envelopes(campaign))
        _show_influence(page, campaign)
        page.heading("Worst cases")
        for caption, command in _worst_cases(campaign):
            page.listing(caption, command, folded=False)
    page.save(campaign.folder / REPORT)
    return campaign.folder / REPORT
