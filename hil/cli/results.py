"""Commands about finished runs."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import RunFolder
from hil.errors import InputError

app = typer.Typer()


@app.command()
def export(
    folder: RunFolder, to: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .csv or .parquet.")]
) -> None:
    """Write a run's telemetry as CSV or Parquet."""
    from hil.runs.export import export as export_run
    from hil.runs.folder import open_run

    print(f"Wrote {export_run(open_run(folder), to)} rows to {to}")


@app.command()
def report(folder: RunFolder) -> None:
    """Write a run's report, again or for the first time."""
    from hil.report.run_report import write_report
    from hil.runs.folder import open_run

    try:
        print(f"Report: {write_report(open_run(folder))}")
    except OSError as error:
        raise InputError(f"{folder}: cannot write the report: {error.strerror}") from None
