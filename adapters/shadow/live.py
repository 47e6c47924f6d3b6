"""Follows a live plant, and sends it the advice that the scenario allows."""

import logging
import math
import time
from contextlib import ExitStack

from adapters.shadow.feed import Feed
from adapters.shadow.inbox import Inbox
from adapters.shadow.session import Session
from twin.errors import InputError
from twin.scenario.model import Scenario
from twin.scenario.shadow import PlantWrite, Sensor

log = logging.getLogger(__name__)

_NAP_S = 0.1
_LAST_WAIT_S = 3.0  # for the readings of the last step of a `duration`
_REMINDER_S = 30.0


class Live:
    """Making one checks the scenario's sources, and opens nothing."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.shadow
        self._keys = keys = scenario.shadow
        self._inbox = Inbox()
        self._feeds: dict[str, Feed] = {}
        self._withheld = ""
        if not any(sensor.opcua or sensor.mqtt for sensor in keys.sensors):
            cure = "Give each its `opcua` node ID or `mqtt` topic, or replay an export with --replay CSV."
            raise InputError(
                scenario.origin.problem(("shadow", "sensors"), "no sensor has a live source", cure)
            )
        items: list[Sensor | PlantWrite] = [*keys.sensors, *keys.writes]
        if any(item.opcua for item in items):
            from adapters.shadow.opcua_feed import OpcUaFeed

            self._feeds["opcua"] = OpcUaFeed(scenario, self._inbox.put)
        if any(item.mqtt for item in items):
            from adapters.shadow.mqtt_feed import MqttFeed

            self._feeds["mqtt"] = MqttFeed(scenario, self._inbox.put)

    def run(self, session: Session) -> None:
        """Until the scenario's `duration`, or the session is stopped."""
        follower, results = session.follower, session.results
        since = results.start.timestamp() + follower.time if results.start and follower.step >= 0 else None
        session.after_step = lambda: self._after_step(session)
        self._inbox.open(results.folder, results.notes["client"])
        results.after_save = self._inbox.drop_taken
        with ExitStack() as stack:
            stack.callback(self._drain, session, 0.0)  # the broker will not send these again
            for feed in self._feeds.values():
                stack.callback(feed.stop)
                feed.start(results.notes["client"], since)
            self._follow(session)

    def _follow(self, session: Session) -> None:
        follower, end = session.follower, session.follower.scenario.duration
        heard = stepped = time.monotonic()
        reminded = False
        while not (session.ended or session.stop.is_set()):
            if self._drain(session, _NAP_S):
                heard = time.monotonic()
            before, idle = follower.step, time.monotonic() - heard
            at_end = end is not None and idle > _LAST_WAIT_S and max(follower.steps.newest) >= end
            session.advance(session.seconds(time.time()), math.inf if at_end else -math.inf)
            if follower.step != before:
                stepped = time.monotonic()
            elif (quiet := time.monotonic() - stepped) > self._keys.silent_after + 3 * follower.scenario.tc:
                follower.lose_feed(max(follower.time, 0.0) + self._keys.silent_after)
                session.results.tell_alarms()
            elif quiet > _REMINDER_S and max(follower.steps.newest) < 0 and not reminded:
                reminded = True
                log.warning("No reading after `start` has come yet. Check the sensors' topics or node IDs.")

    def _drain(self, session: Session, wait: float) -> bool:
        """Take in what has come. True if anything had."""
        session.take(readings := self._inbox.take(wait))
        return bool(readings)

    def _after_step(self, session: Session) -> None:
        follower, what_if, results = session.follower, self._keys.what_if, session.results
        behind = follower.steps.is_behind(follower.time)
        if (
            what_if
            and not behind
            and (not results.outlook or follower.time - results.outlook["from"] >= what_if.every)
        ):
            results.look_ahead()
        if not self._keys.writes:
            return
        withheld = follower.doubts_advice() or ("the shadow is catching up with the feed" if behind else "")
        if withheld != self._withheld:
            log.info("%s", f"No advice is sent, because {withheld}." if withheld else "Advice is being sent.")
        self._withheld = withheld
        for write in () if withheld else self._keys.writes:
            self._send(write, session)

    def _send(self, write: PlantWrite, session: Session) -> None:
        follower, sent = session.follower, session.results.notes.setdefault("sent", {})
        value, place = follower.value(write.tag), f"{write.tag} to {write.opcua or write.mqtt}"
        if not math.isfinite(value):
            return
        before = sent.get(place, follower.present(write.tag))
        if write.max_change and before is not None:
            value = min(max(value, before - write.max_change), before + write.max_change)
        value = min(max(value, write.min), write.max)
        if self._feeds["opcua" if write.opcua else "mqtt"].send(write, value / (write.scale or 1.0)):
            sent[place] = value
            session.results.note_write(write.tag, value)
