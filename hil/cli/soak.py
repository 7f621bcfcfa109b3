"""Commands for many runs, and for going over runs again."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.campaigns import MAX_RUNS
from hil.cli.display import progress_bar, warn_of_damage
from hil.cli.options import Out, RunFolder, ScenarioName, Sets, overrides, positive
from hil.errors import Exit, InputError

if TYPE_CHECKING:
    from hil.campaigns.fault_matrix import Matrix
    from hil.runs.scenario import Scenario

app = typer.Typer()
LIBRARIES = ".so", ".dylib", ".dll"
Workers = Annotated[int | None, typer.Option(min=1, max=1024, help="Local processes. By default, one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")]


@app.command()
def campaign(
    scenario: ScenarioName,
    runs: Annotated[int, typer.Option(min=1, max=MAX_RUNS, help="How many cases.")],
    out: Out = None,
    sets: Sets = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fly many cases of a scenario, varied as its [campaign] table says. Run it again to resume."""
    from hil.runs.scenario import load_scenario

    _fly_cases(load_scenario(scenario, overrides(sets)), runs, out, workers, scheduler)


@app.command()
def faults(
    scenario: ScenarioName,
    out: Out = None,
    sets: Sets = None,
    device: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this device. It may be repeated.")
    ] = None,
    kind: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this kind. It may be repeated.")] = None,
    duration_s: Annotated[float | None, positive("Of each case. By default the scenario's, up to four orbits.")] = None,
    max_rate_deg_s: Annotated[float | None, positive("The rate that is unsafe for a calm craft.")] = None,
    max_pointing_deg: Annotated[float | None, positive("The error within which it has recovered.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fly every single fault that applies, and report a failure-modes matrix. Run it again to resume."""
    from hil.campaigns.fault_matrix import Wanted, plan_matrix
    from hil.runs.scenario import load_scenario

    wanted = Wanted(device or (), kind or (), duration_s, max_rate_deg_s, max_pointing_deg)
    matrix = plan_matrix(load_scenario(scenario, overrides(sets)), wanted)
    _fly_cases(matrix.scenario, matrix.cases, out, workers, scheduler, matrix)


def _fly_cases(
    loaded: "Scenario",
    runs: int,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    matrix: "Matrix | None" = None,
) -> None:
    from hil.campaigns.launch import run_campaign
    from hil.campaigns.matrix_report import tally
    from hil.campaigns.report import write_campaign_report
    from hil.campaigns.results import Campaign

    if workers and scheduler:
        raise InputError("--workers has no effect with --scheduler")
    try:
        with progress_bar(loaded.name, runs) as show:
            done = Campaign(run_campaign(loaded, runs, out, workers, scheduler, show, matrix))
    except KeyboardInterrupt:
        print("aborted: interrupted; the cases that had landed are kept", file=sys.stderr)
        raise typer.Exit(Exit.ABORTED) from None
    for warning in done.warnings():
        logging.getLogger("hil").warning("%s", warning)
    try:
        done.save()
        print(
            f"{loaded.name} {done.status}: {tally(done) if matrix else done.headline()}\nReport: {write_campaign_report(done)}"
        )
    except OSError as error:
        raise InputError(f"{done.folder}: cannot hold the results: {error}") from None
    raise typer.Exit(done.exit_status)


@app.command()
def replay(
    folder: RunFolder,
    sets: Sets = None,
    controller: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Replay through this controller instead.")
    ] = None,
) -> None:
    """Feed a run's samples to the flight software, and demand the same commands."""
    from hil.report.sheet import print_table
    from hil.results.folder import open_run
    from hil.runs.replay import replay as replay_run

    run, own = open_run(folder), {}
    if controller:
        form = "file" if controller.suffix == ".py" else "library" if controller.suffix in LIBRARIES else "sources"
        own = {"flightsw.mode": "custom", f"flightsw.controller.{form}": controller}
    result = replay_run(run, own | overrides(sets))
    for check in result.verdict.checks:
        print(check.message, file=sys.stderr if check.status == "aborted" else sys.stdout)
    if result.differences:
        rows = [
            (name, each.time_s, f"{each.ticks} of {result.compared}", each.largest)
            for name, each in result.differences.items()
        ]
        print_table(["Signal", "Differs from, s", "Ticks", "Largest difference"], rows)
    raise typer.Exit(result.verdict.exit_status)


@app.command()
def compare(
    a: Annotated[Path, typer.Argument(metavar="A")], b: Annotated[Path, typer.Argument(metavar="B")], out: Out = None
) -> None:
    """Lay two runs over each other, and list the settings and verdicts that differ."""
    from hil.report.comparison import compare as compare_runs
    from hil.report.sheet import Sheet
    from hil.results.folder import open_run

    first, second = open_run(a), open_run(b)
    for run in (first, second):
        warn_of_damage(run)
    sheet = Sheet(f"{first.summary['name']} against {second.summary['name']}", out)
    compare_runs(first, second, sheet)
    sheet.save()
