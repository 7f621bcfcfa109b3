"""Commands about finished runs and campaigns."""

import os
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.display import warn_of_damage
from hil.cli.options import RunFolder
from hil.errors import InputError

app = typer.Typer()


def _is_campaign(folder: Path) -> bool:
    from hil.results.folder import CAMPAIGN

    return os.path.exists(folder / CAMPAIGN)  # noqa: PTH110  # never raises


@app.command()
def export(
    folder: RunFolder, to: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .csv or .parquet.")]
) -> None:
    """Write a run's telemetry, or a campaign's table, as CSV or Parquet."""
    from hil.results.export import export as write
    from hil.results.export import in_groups
    from hil.results.folder import open_run

    if _is_campaign(folder):
        from hil.campaigns.results import Campaign

        table = Campaign(folder).table()
        rows = write(table.schema, [table], to)
    else:
        run = open_run(folder)
        warn_of_damage(run)
        rows = write(run.schema, in_groups(run), to)
    print(f"Wrote {rows} rows to {to}")


@app.command()
def report(folder: RunFolder) -> None:
    """Write the report of a run or a campaign, again or for the first time."""
    from hil.report.run_report import write_report
    from hil.results.folder import open_run

    try:
        if _is_campaign(folder):
            from hil.campaigns.report import write_campaign_report
            from hil.campaigns.results import Campaign

            print(f"Report: {write_campaign_report(Campaign(folder))}")
        else:
            run = open_run(folder)
            print(f"Report: {write_report(run)}")
            warn_of_damage(run)
    except OSError as error:
        raise InputError(f"{folder}: cannot write the report: {error.strerror}") from None
