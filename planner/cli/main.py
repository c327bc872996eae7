"""The `planner` command. Heavy libraries load inside each command, so that help is instant."""

import io
import sys
from typing import Annotated

import typer
from typer import Option

import planner
from planner.cli import after, before, online, serve

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(serve.app)
app.add_typer(before.app)
app.add_typer(after.app)
app.add_typer(online.app)


def _version(asked: bool) -> None:
    if asked:
        print(f"spillover-planner {planner.__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan, randomize and analyze experiments in which one unit's treatment can affect another.

    Start with `planner serve` for a page in your browser, with `planner demo`, or with
    `planner init` on your own files.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # An old console should not stop a result.
            stream.reconfigure(errors="replace")
    # On Windows, arguments would otherwise have $, %, ~ and * expanded: in a seed too.
    app(prog_name="planner", windows_expand_args=False)
