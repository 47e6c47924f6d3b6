"""Readings from the plant's MQTT broker, which keeps those that come while the shadow is away."""

import json
import time

from paho.mqtt.client import MQTTMessage

from adapters.mqtt.connection import Connection
from adapters.shadow.feed import Deliver, Feed
from adapters.shadow.payloads import parse, reading
from twin.scenario.connections import MqttConnection
from twin.scenario.model import Scenario
from twin.scenario.shadow import PlantWrite

_LONGEST_MESSAGE = 16_000_000


class MqttFeed(Feed):
    title = "MQTT broker"

    def __init__(self, scenario: Scenario, deliver: Deliver) -> None:
        super().__init__(deliver)
        assert scenario.shadow
        self._scenario, self._sensors = scenario, scenario.shadow.sensors
        self._path = ("shadow", "mqtt") if scenario.shadow.mqtt or not scenario.mqtt else ("mqtt",)
        self._keys = scenario.shadow.mqtt or scenario.mqtt or MqttConnection()
        self._start = scenario.start_utc.timestamp() if scenario.start_utc else None
        self._topics: dict[str, list[int]] = {}
        for i, sensor in enumerate(self._sensors):
            if sensor.mqtt:
                self._topics.setdefault(sensor.mqtt, []).append(i)
        self._link = self._connection(None)

    def start(self, name: str, since: float | None) -> None:
        self._link = self._connection(name)
        self._link.start()

    def send(self, write: PlantWrite, value: float) -> bool:
        assert write.mqtt
        payload = json.dumps({write.path: value} if write.path else value)
        return self._link.ready and not self._link.client.publish(write.mqtt, payload).rc

    def stop(self) -> None:
        self._link.stop()

    def _connection(self, name: str | None) -> Connection:
        topics = list(self._topics)
        return Connection(
            self._scenario, self._path, self._keys, topics, self._take, self.report, session=name
        )

    def _take(self, message: MQTTMessage) -> None:
        topic, arrived, readings = message.topic, time.time(), []
        if len(message.payload) > _LONGEST_MESSAGE:
            self.complain(topic, f"a message is longer than {_LONGEST_MESSAGE // 10**6} MB, and is left out")
            return
        content, wanted = parse(message.payload), self._topics.get(topic, [])
        for i in wanted:
            try:
                found = reading(content, self._sensors[i], self._scenario.zone, self._start)
            except ValueError as error:
                self.complain(topic, str(error))
                continue
            if found is None and len(wanted) == 1:
                self.complain(topic, f"a message has no value of {self._sensors[i].tag}. Check its `path`")
            elif found and not (message.retain and found[0] is None):  # that one may be of any age
                readings.append((i, found[0] or arrived, found[1]))
        self.deliver(readings)
