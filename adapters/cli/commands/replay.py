"""Repeat a served run from its journal, to the same numbers."""

import math
import warnings
from pathlib import Path
from typing import Annotated

import typer

from adapters.cli.signals import stop_requests
from adapters.cli.summaries import say_summary
from adapters.cli.terminal import progress, say
from adapters.durations import clock
from twin.errors import InputError, Problem, RunError


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a served run.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR2", help="The folder for the results. Default: DIR-replay."),
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            "--tolerance", metavar="M", help="The m by which a pressure may differ from the published."
        ),
    ] = None,
) -> None:
    """Repeat a served run with its outside writes, as fast as it goes. It opens no port.

    It uses the inputs that are saved in DIR, and fails if a step differs from the one that was published.
    A run that another release served may differ by 0.01 m, or by 0.5 m in a transient.
    """
    from adapters.live.replay import Replay

    warnings.simplefilter("ignore", RuntimeWarning)  # of an unconverged step, which the summary tells
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise InputError(Problem(f"--tolerance must be 0 or more, not {tolerance:g}", "Give it in m."))
    replay = Replay(folder, tolerance)
    out = out or Path(f"{folder.resolve()}-replay")
    with stop_requests() as stop, progress("Replaying", replay.last.time) as show:

        def on_step(time: float) -> bool:
            show(time)
            return stop.is_set()

        summary = replay.run(out, on_step)
    if not summary["complete"]:
        raise RunError(f"Stopped before the end. The results so far are in {out}.")
    done = f"Replayed {clock(replay.last.time)} in {replay.last.step} steps"
    if replay.departure.first:
        say(f"{done}, within the tolerance of what prvtwin {replay.served_by} published.")
        say(f"At most it differs by {replay.departure}.")
    else:
        say(f"{done}, to the numbers that were published: the largest difference is 0 m.")
    say_summary(summary)
    say(f"Results are in {out}")
