"""The `twin` command line. Each module in `commands` is one command, and is imported only when it is run."""

import ast
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from adapters.cli.exits import exit_status

_ORDER = ("init", "check", "tags", "run", "serve", "replay", "test", "shadow")  # the rest follow by name


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace", line_buffering=True)  # a console may lack ³ or an accent
    sys.exit(execute(sys.argv[1:]))


def execute(arguments: Sequence[str]) -> int:
    """Run one command line in this process, and give its exit status."""
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})(_twin)

    def run() -> None:
        for name, file in _command_files().items():
            summary = (ast.get_docstring(ast.parse(file.read_bytes())) or "").partition("\n")[0]
            command = import_module(f"{__name__}.commands.{name}").command if name in arguments[:1] else _twin
            app.command(name, short_help=summary)(command)
        typer.main.get_command(app).main(list(arguments) or ["--help"], "twin")

    return exit_status(run)


def _command_files() -> dict[str, Path]:
    files = {file.stem: file for file in sorted(Path(__file__).with_name("commands").glob("[a-z]*.py"))}
    return {name: files[name] for name in _ORDER if name in files} | files


def _show_version(asked: bool) -> None:
    if asked:
        import twin

        print(f"prvtwin {twin.__version__}")
        raise typer.Exit


def _twin(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A digital twin for pressure control in water networks.

    Start with `twin init demo`, then `twin serve demo/scenario.yaml`.

    Exit status: 0 done, 1 an expectation failed, 2 bad input, 3 the run could not finish.
    """
