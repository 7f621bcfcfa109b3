"""The report of `hil faults`: a failure-modes matrix, and the command that repeats each case."""

from collections import Counter, defaultdict
from pathlib import Path

from hil.campaigns.results import Campaign
from hil.campaigns.worker import Result
from hil.metrics.recovery import OUTCOMES
from hil.report.page import Page
from hil.results.folder import REPORT

_COLUMNS = {
    "detected_after_s": "Detected after, s",
    "blamed": "Blamed",
    "worst_rate_deg_s": "Worst rate, deg/s",
    "worst_pointing_deg": "Worst pointing, deg",
    "recovered_after_s": "Back after, s",
}


def _outcome(result: Result) -> str:
    return str(result.get("aftermath", {}).get("outcome", result["status"]))


def _severity(outcome: str) -> int:
    return OUTCOMES.index(outcome) if outcome in OUTCOMES else len(OUTCOMES)


def tally(campaign: Campaign) -> str:
    if campaign.manifest.get("shortcomings"):
        return campaign.headline()
    counts = Counter(map(_outcome, campaign.results))
    return f"Of {len(campaign.results)} faults, " + ", ".join(
        f"{counts[each]} {each}" for each in sorted(counts, key=_severity)
    )


def write_matrix_report(campaign: Campaign) -> Path:
    page = Page(f"{campaign.manifest['name']}: single faults", campaign.status)
    if campaign.manifest.get("shortcomings"):
        page.paragraph(campaign.headline(), alert=True)
    else:
        _show_cases(page, campaign)
    page.save(campaign.folder / REPORT)
    return campaign.folder / REPORT


def _show_cases(page: Page, campaign: Campaign) -> None:
    limits = campaign.manifest["limits"]
    back = (
        f"{limits['pointing_deg']:.2g}° of its target"
        if limits["pointing_deg"]
        else f"{limits['final_rate_deg_s']:.2g}°/s"
    )
    fastest = f"{limits['rate_deg_s']:.3g}°/s"
    if limits["first_rate_deg_s"] != limits["rate_deg_s"]:
        fastest += f", or {limits['first_rate_deg_s']:.3g}°/s for a fault that strikes before it is calm"
    page.paragraph(
        f"{tally(campaign)}. A craft has recovered if it ends within {back}, and is otherwise degraded. It is unsafe if it "
        f"passes {fastest}. A healthy device that ends in isolation is wrongly blamed. Those last two fail."
    )
    for warning in campaign.warnings():
        page.paragraph(warning, alert=True)
    cells: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for result in campaign.results:
        (fault,) = result["inputs"]["faults"]
        cells[fault["kind"]][fault["device"]].append(_outcome(result))
    devices = list(dict.fromkeys(name for row in cells.values() for name in row))
    page.heading("The worst outcome of each")
    page.table(
        ["Kind", *devices],
        [[kind, *(max(row[name], key=_severity, default=None) for name in devices)] for kind, row in cells.items()],
    )

    page.heading("Every case, the worst first")
    results, rows = sorted(campaign.results, key=lambda each: -_severity(_outcome(each))), []
    for result in results:
        (fault,), found = result["inputs"]["faults"], result.get("aftermath", {})
        what = " ".join(fault[key] for key in ("device", "kind", "axis") if key in fault)
        when = f"{fault['at_s']:g} s" + (f", for {fault['duration_s']:g} s" if "duration_s" in fault else "")
        rows.append([result["case"], what, when, _outcome(result), *map(found.get, _COLUMNS)])
    page.table(["Case", "Fault", "From", "Outcome", *_COLUMNS.values()], rows)
    page.listing(
        "The command that repeats each case",
        "\n".join(f"{campaign.command(each)}  # {each['case']}" for each in results),
    )
