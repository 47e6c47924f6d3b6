"""Publishes a JSON message a step, and takes writes from `<prefix>/set`."""

import json
import threading
import time
from collections import deque
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from paho.mqtt.client import MQTTMessage, MQTTMessageInfo

from adapters.live.access import check_port, host_and_port, port_error, read_password, tls_context
from adapters.live.adapter import Adapter
from adapters.live.hub import Hub
from adapters.live.messages import Alarm, Busy, Frame
from adapters.mqtt.connection import Connection
from twin.errors import WriteRefused
from twin.scenario.connections import LOOPBACK

if TYPE_CHECKING:
    from adapters.mqtt.broker import EmbeddedBroker

_MOST_WAITING_VALUES = 2_000_000
_MOST_WAITING_STEPS = 20_000
_GOODBYE_S = 3.0


def state_message(names: list[str], frame: Frame) -> str:
    """A reading of bad quality is null, and is listed under `bad`."""
    tags: dict[str, float | None] = dict(zip(names, frame.values.tolist(), strict=True))
    bad = sorted({names[i] for i in np.flatnonzero(~np.isfinite(frame.values))} | (frame.bad & tags.keys()))
    tags.update(dict.fromkeys(bad))
    message = {"time": frame.time, "step": frame.step, "stamp": frame.stamp.isoformat(), "tags": tags}
    return json.dumps(message | {"bad": bad} if bad else message, separators=(",", ":"))


class MqttAdapter(Adapter):
    title = "MQTT"

    def __init__(self, hub: Hub, key: str) -> None:
        super().__init__(hub, key)
        scenario = hub.scenario
        assert scenario.mqtt
        self._keys = keys = scenario.mqtt
        scheme = "mqtts" if keys.tls else "mqtt"
        self.address = f"{scheme}://{host_and_port(keys.host, keys.tcp_port)}  {keys.prefix}/state"
        self._broker: EmbeddedBroker | None = None
        if keys.embedded:
            check_port(scenario, (key, "port"), keys.host, keys.tcp_port)
            self._password = read_password(scenario, (key,), keys)
            self._tls = tls_context(scenario, (key, "tls"), keys.tls, server=True) if keys.tls else None
            keys = keys.model_copy(update={"host": LOOPBACK, "tls": None})
        topics = [f"{keys.prefix}/set"]
        self._link = Connection(scenario, (key,), keys, topics, self._take, self.report, self._greet)
        self._link.client.will_set(f"{keys.prefix}/status", "offline", qos=1, retain=True)
        most = min(_MOST_WAITING_STEPS, 2 + _MOST_WAITING_VALUES // len(hub.names))
        self._waiting: deque[Frame] = deque(maxlen=most)
        self._work = threading.Condition()
        self._sender = threading.Thread(target=self._send_forever, name=key, daemon=True)
        self._closing = False
        self._online: MQTTMessageInfo | None = None
        self._skipped = 0

    def prepare(self) -> None:
        self._latest = self.frame
        if self._keys.embedded:
            from adapters.mqtt.broker import EmbeddedBroker

            user = self._keys.username
            self._broker = EmbeddedBroker(self, (user, self._password or "") if user else None)
            self._link.port = self._broker.own_port

    def start(self) -> None:
        self._sender.start()
        self._link.start()
        self._delivered(self._online)
        if self._broker:
            host, port = self._keys.host, self._keys.tcp_port
            try:
                self._broker.listen(host, port, self._tls)
            except OSError as error:
                raise port_error(self.hub.scenario, (self.key, "port"), host, port, error) from None

    def publish(self, frame: Frame) -> None:
        with self._work:
            self._latest = frame
            if self._link.ready:
                self._skipped += len(self._waiting) == self._waiting.maxlen
                self._waiting.append(frame)
                self._work.notify()

    def alarm(self, alarm: Alarm) -> None:
        self._send("alarm", json.dumps(alarm.as_json()), qos=1)

    def stop(self) -> None:
        if self._sender.is_alive():
            with self._work:
                self._closing = True
                self._work.notify()
            self._sender.join()
            self._delivered(self._send("status", "offline", qos=1, retain=True))
            self._link.stop()
        if self._broker:
            self._broker.stop()

    def _greet(self) -> None:
        """Steps missed while the broker was away are not sent late: a controller would act on them."""
        with self._work:
            self._waiting.clear()
            frame = self._latest
            self._send("state", state_message(self.hub.names, frame), retain=True)
        self._online = self._send("status", "online", qos=1, retain=True)

    def _send_forever(self) -> None:
        while True:
            with self._work:
                self._work.wait_for(lambda: self._waiting or self._closing)
                if not self._waiting:
                    return
                frame = self._waiting.popleft()
            sent = self._send("state", state_message(self.hub.names, frame), retain=True)
            while not self._delivered(sent) and self._link.ready and not sent.rc:
                if self._closing:
                    return
            if self._skipped and self._link.ready:
                self.report(f"connected; too slow for {self._skipped} steps")

    def _send(self, topic: str, payload: str, qos: int = 0, retain: bool = False) -> MQTTMessageInfo:
        return self._link.client.publish(f"{self._keys.prefix}/{topic}", payload, qos, retain)

    def _delivered(self, message: MQTTMessageInfo | None) -> bool:
        """Wait a moment for a message to leave."""
        until = time.monotonic() + _GOODBYE_S
        with suppress(RuntimeError, ValueError):  # it was never queued
            while message and self._link.ready and time.monotonic() < until:
                message.wait_for_publish(0.1)
                if message.is_published():
                    return True
        return False

    def _take(self, message: MQTTMessage) -> None:
        if message.retain:  # an old command, which the broker repeats at each connect
            return
        try:
            self.hub.write(self._parse(message.payload), self.key, message.topic)
        except WriteRefused as refusal:
            self._refuse(refusal.reason.value, refusal.message, tag=refusal.tag[:200])
        except Busy as busy:
            self._refuse("busy", str(busy))
        except ValueError as error:
            self._refuse("bad message", str(error))

    def _parse(self, payload: bytes | bytearray) -> dict[str, object]:
        if len(payload) > (most := self.hub.scenario.limits.payload):
            raise ValueError(f"The message is too large: {len(payload)} bytes, and limits.payload is {most}.")
        try:
            values = json.loads(payload)
        except (ValueError, RecursionError):
            values = None
        if not isinstance(values, dict):
            raise ValueError('The message is not a JSON object such as {"valve.PRV.target": 25}.')
        return values

    def _refuse(self, reason: str, message: str, **more: str) -> None:
        self._send("error", json.dumps({"error": message, "reason": reason, **more}))
