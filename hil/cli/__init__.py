"""The `hil` command. Each command imports what it needs when it runs, so that all of them start quickly."""

import logging
import sys
from typing import Annotated

import typer

from firmware_interfaces.user_code.last_resort import settle_exit
from hil.cli import calibrate, design, hardware, results, running, scenarios, soak
from hil.cli.options import spell_out_speed
from hil.cli.streams import guard_standard_streams
from hil.errors import Exit, InputError

app = typer.Typer(
    help="Hardware-in-the-loop test bench for small-satellite attitude control. Start with: hil run detumble",
    epilog="Exit status: 0 passed, 1 a requirement failed, 2 bad input, 3 run aborted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (running.app, scenarios.app, results.app, soak.app, design.app, hardware.app, calibrate.app):
    app.add_typer(commands)


def _list_whole_sentences(group: typer.Typer) -> None:
    """The list of commands would otherwise cut each description short."""
    for command in group.registered_commands:
        command.short_help = (command.callback.__doc__ or "").partition(". ")[0].rstrip(".") + "."
    for inner in group.registered_groups:
        assert inner.typer_instance
        _list_whole_sentences(inner.typer_instance)


_list_whole_sentences(app)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"adcs-hil {version('adcs-hil')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the release.")] = False,
) -> None:
    pass


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def main() -> None:
    try:
        _obey()
    except SystemExit as end:
        settle_exit(end.code if isinstance(end.code, int) else int(end.code is not None))
        raise


def _obey() -> None:
    guard_standard_streams()
    handler = logging.StreamHandler()
    handler.setFormatter(_Plain())
    logging.getLogger("hil").addHandler(handler)
    logging.getLogger("hil").setLevel(logging.INFO)
    try:
        app(spell_out_speed(sys.argv[1:]), prog_name="hil")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(Exit.BAD_INPUT)
    except Exception:  # Python's own status would be 1, which says that a requirement was judged and failed
        sys.excepthook(*sys.exc_info())
        sys.exit(Exit.ABORTED)
