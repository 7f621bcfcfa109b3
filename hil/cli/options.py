"""Arguments that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


class LinkType(StrEnum):
    ZMQ = "zmq"
    SERIAL = "serial"
    INPROC = "inproc"


ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `hil list`.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")]
Sets = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key to a TOML value.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where the results go. By default, a new folder under runs/.")
]
Link = Annotated[LinkType | None, typer.Option(help="How plant and flight software talk. By default, zmq.")]
Address = Annotated[str | None, typer.Option(help="The plant's ZeroMQ address; sets link.address.")]
SerialPort = Annotated[str | None, typer.Option("--port", help="This side's serial port; sets link.port.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]


def overrides(
    sets: list[str] | None, link: LinkType | None = None, address: str | None = None, port: str | None = None
) -> dict[str, Any]:
    from hil.scenario.document import parse_overrides

    values = parse_overrides(sets or [])
    if port:
        values |= {"link.type": "serial", "link.port": port}
    if address:
        values |= {"link.type": "zmq", "link.address": address}
    if link:
        values["link.type"] = link.value
    return values


def positive(meaning: str, *names: str) -> Any:
    """An option for a quantity above zero."""

    def check(value: float | None) -> float | None:
        if value is not None and not 1e-12 < value < 1e12:
            raise typer.BadParameter("should be a number above zero")
        return value

    return typer.Option(*names, help=meaning, callback=check)
