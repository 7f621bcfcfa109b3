"""Arguments that several commands share."""

import re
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
Realtime = Annotated[bool, typer.Option("--realtime", help="Keep to the clock, at --speed times real time.")]
Speed = Annotated[float | None, typer.Option(metavar="FACTOR", help="Sets realtime.speed, and implies --realtime.")]
Arm = Annotated[bool, typer.Option("--arm", help="Let real actuators move.")]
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


def paced(realtime: bool, speed: float | None) -> dict[str, Any]:
    values: dict[str, Any] = {} if speed is None else {"realtime.speed": speed}
    return values | {"realtime.enabled": True} if realtime or values else {}


def spell_out_speed(arguments: list[str]) -> list[str]:
    """`--realtime 10` and `--realtime=10` mean `--realtime --speed 10`."""
    joined = re.sub(r"(?<![^\0])--realtime[=\0](?=[\d.]+(?:\0|$))", "--speed\0", "\0".join(arguments))
    return joined.split("\0") if arguments else []


def positive(meaning: str, *names: str) -> Any:
    """An option for a quantity above zero."""

    def check(value: float | None) -> float | None:
        if value is not None and not 1e-12 < value < 1e12:
            raise typer.BadParameter("should be a number above zero")
        return value

    return typer.Option(*names, help=meaning, callback=check)
