"""Follow a live plant or an export of it: estimates everywhere, and alarms for bursts and bad sensors."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from adapters.cli.options import File, Out, Set, out_folder
from adapters.cli.signals import stop_requests
from adapters.cli.studies import Workers, figure
from adapters.cli.summaries import warn_of_inputs
from adapters.cli.terminal import progress, say, say_table, warn
from adapters.durations import clock
from twin.errors import InputError, Problem, RunError

if TYPE_CHECKING:
    from adapters.shadow.session import Session
    from twin.shadow.export import Export
    from twin.shadow.follower import Follower

_MOST_LINES = 12


def command(
    file: File,
    out: Out = None,
    replay: Annotated[
        Path | None, typer.Option("--replay", metavar="CSV", help="Follow this export, not the live plant.")
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option("--speed", metavar="X", help="Replay at X times the wall clock, to watch it."),
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Learn again, whatever state --out holds.")] = False,
    what_if: Annotated[
        bool, typer.Option("--what-if", help="Only look ahead from the state in --out, into what-if.csv.")
    ] = False,
    validate: Annotated[
        bool,
        typer.Option("--validate", help="Also replay without each gauge in turn, and show the error there."),
    ] = False,
    workers: Workers = None,
    settings: Set = None,
) -> None:
    """Follow the sensors under the scenario's `shadow` key, until the feed ends, `duration` or Ctrl-C.

    It goes on from the state that --out holds, so that a restart does not learn again.
    """
    from adapters.cli.commands.serve import chosen_speed
    from twin.scenario.loading import load_with

    if speed is not None and not replay:
        raise InputError(Problem("a live plant sets its own pace", "Give --speed only with --replay."))
    if what_if and (replay or fresh):
        raise InputError(
            Problem("--what-if only reads a saved state", "Give it without --replay and --fresh.")
        )
    if validate and not replay:
        raise InputError(Problem("--validate needs recorded readings", "Give an export with --replay."))
    pace = None if speed is None else chosen_speed(speed, False)
    scenario, folder = load_with(file, settings), out_folder(out, file)
    if scenario.shadow is None:
        cure = "Add `shadow: {sensors: [{tag: node.ID.pressure, column: HEADING}]}`."
        raise InputError(Problem("the scenario has no `shadow` key", cure, str(file)))
    warn_of_inputs(scenario)

    from adapters.cli.growth import growth
    from adapters.cli.protocols import protocols_of
    from adapters.shadow.live import Live
    from adapters.shadow.session import shadowing, state_to_resume
    from adapters.shadow.validating import gauges_to_withhold
    from twin.shadow.export import read_export
    from twin.shadow.follower import Follower

    if what_if:
        _look_ahead(Follower(scenario), folder)
        return
    export = read_export(replay, scenario) if replay else None
    live = None if replay else Live(scenario)
    warnings = [str(problem) for problem in export.warnings] if export else []
    for text in warnings[:_MOST_LINES]:
        warn(text)
    follower, protocols = Follower(scenario, live is not None), protocols_of(scenario)
    saved = None if fresh else state_to_resume(follower, folder, export)
    if export and replay:
        _check_span(export, replay, follower)
    withheld = gauges_to_withhold(follower) if validate else []
    with (
        stop_requests() as stop,
        shadowing(follower, folder, protocols, stop, saved, [replay] if replay else []) as session,
    ):
        session.results.notes["warnings"] = warnings
        session.feed = [] if validate else None
        if export:
            with progress("Replaying", len(export.stamps)) as show:
                session.replay(export, pace, show)
        elif live:
            say(f"Shadowing {len(scenario.shadow.sensors)} sensors of {file.name}. Ctrl-C stops it.")
            published = len(follower.tags) if protocols else 0
            say(growth(scenario, 1.0, session.results.values_a_row, published))
            live.run(session)
        complete = not stop.is_set() or (live is not None and scenario.duration is None)
        summary = session.finish(complete)
        if validate and complete:
            summary = _validate(session, len(withheld), workers)
    _say_summary(session, summary)
    if export and not complete:
        raise RunError(f"Stopped at {clock(follower.time)}. The results so far are kept.")
    if count := summary["unconverged_steps"]:
        raise RunError(f"{count} of the steps did not converge, so do not trust the estimates there.")


def _check_span(export: "Export", file: Path, follower: "Follower") -> None:
    scenario = follower.scenario
    if scenario.start_utc:
        first, last = (export.stamps[[0, -1]] - scenario.start_utc.timestamp()).tolist()
        span = " to ".join(follower.stamp(scenario.start_utc, seconds) for seconds in (first, last))
        cure = (
            "Set `start` to the time at which the network's patterns begin, on or before the first reading."
        )
        if (
            last < 0
            or first > (scenario.duration if scenario.duration is not None else last) + scenario.tc / 2
        ):
            raise InputError(
                Problem(f"the readings, from {span}, lie outside `start` and `duration`", cure, str(file))
            )
        if first < -scenario.tc / 2:
            warn(
                Problem(
                    f"the readings run from {span}, and those before `start` are left out", cure, str(file)
                )
            )


def _validate(session: "Session", count: int, workers: int | None) -> dict[str, Any]:
    """Gives the summary with the result in it."""
    from adapters.shadow.validating import LEAST_STEPS, validated
    from twin.studies.pool import Pool

    def show_or_stop(done: float) -> None:
        show(done)
        if session.stop.is_set():
            raise RunError("The validation was stopped. The results of the replay are kept.")

    if not session.feed or len(session.feed) < LEAST_STEPS:
        cause = f"--validate needs {LEAST_STEPS} steps with new readings, and has {len(session.feed or ())}"
        cure = "Give a longer export. If this folder has followed it already, give --fresh too."
        raise InputError(Problem(cause, cure, str(session.results.folder)))
    with Pool(workers) as pool, progress("Withholding each gauge", count) as show:
        session.results.keep_validation(validated(session.follower, session.feed, pool, show_or_stop))
    return session.results.save(True)


def _say_validation(found: dict[str, Any]) -> None:
    keys = ("shadow_rms_m", "model_rms_m", "stated_sd_m")
    rows: list[dict[str, Any]] = [*found["rows"], found | {"gauge": "all"}]
    say_table(
        ("withheld gauge", "shadow, m RMS", "uncorrected, m RMS", "stated s.d., m"),
        [[row["gauge"], *(figure(row[key], 3) for key in keys)] for row in rows],
    )
    say(
        f"The shadow is nearer than the uncorrected model at {found['better']} of {found['gauges']} gauges. "
        f"{100 * found['within_2_sd']:.0f} % of its errors lie within twice its stated s.d."
    )


def _look_ahead(follower: "Follower", folder: Path) -> None:
    from datetime import datetime

    from adapters.shadow.results import STATE, WHAT_IF, write_outlook
    from adapters.shadow.session import state_to_resume
    from twin.shadow.advice import what_if

    if not (saved := state_to_resume(follower, folder)):
        raise InputError(
            Problem(f"there is no {STATE} here", "Name the --out folder of a shadow.", str(folder))
        )
    saved.restore(follower)
    outlook, start = (
        what_if(follower.scenario, follower.estimator),
        datetime.fromisoformat(saved.notes["start"]),
    )
    write_outlook(folder, outlook)
    ahead = outlook.summary["to"] - follower.time
    say(f"Looked ahead from {follower.stamp(start, follower.time)} for {clock(ahead)}.")
    if low := outlook.summary["lowest"]:
        when = follower.stamp(start, low["time"])
        say(f"The lowest pressure is {low['pressure_m']:.1f} m, at node {low['node']} on {when}.")
    say(f"The run is in {folder / WHAT_IF}")
    if count := outlook.summary["unconverged_steps"]:
        raise RunError(f"{count} of its steps did not converge, so do not trust the results near them.")


def _say_summary(session: "Session", summary: dict[str, Any]) -> None:
    follower, start, found = session.follower, session.results.start, summary["shadow"]
    assert follower.scenario.shadow
    if follower.step < 0:
        say("No step was followed.")
        return
    first, last = (follower.stamp(start, time) for time in (follower.first_read, follower.time))
    demand, resistance = found["demand_factor"], found["resistance_factor"]
    say(f"Followed the plant from {first} to {last}.")
    if found["learning"]:
        learned = f"{clock(round(found['learned_s'], -2))} of {clock(follower.scenario.shadow.learn)}"
        say(f"It is still learning ({learned}), and raises no burst alarm until it is done.")
    say(f"Against the network's file, demand is x{demand:.2f} and pipe resistance x{resistance:.2f}.")
    if found["late_readings"]:
        say(f"Readings too late: {found['late_readings']}. If they are many, lengthen `shadow.wait`.")
    say(f"Alarms: {found['alarms']}, of which {found['standing']} stand.")
    for place in list(follower.alarms.standing.values())[:_MOST_LINES]:
        record = follower.alarms.records[place]
        say(f"  {follower.stamp(start, record['time'])}  {record['message']}")
    for text in follower.warnings(start):
        warn(text)
    if session.feed and "validation" in found:
        _say_validation(found["validation"])
    say(f"Results are in {session.results.folder}")
