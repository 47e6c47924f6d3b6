"""Small clients for tests of a live run."""

import json
import queue
import socket
import threading

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion


class MqttProbe:
    """Subscribes to the twin's topics, and keeps what comes on each."""

    def __init__(self, port, prefix="twin", login=None, ca=None):
        self._prefix = prefix
        self._queues = {topic: queue.Queue() for topic in ("state", "status", "error", "alarm")}
        subscribed = threading.Event()
        self.client = client = Client(CallbackAPIVersion.VERSION2)
        if login:
            client.username_pw_set(*login)
        if ca:
            client.tls_set(ca)
        client.reconnect_delay_set(0.1, 0.5)
        client.on_socket_open = lambda _c, _d, s: s.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.on_connect = lambda *_: client.subscribe([(f"{prefix}/{topic}", 0) for topic in self._queues])
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _c, _d, m: self._queues[m.topic.rpartition("/")[2]].put(m.payload.decode())
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(30), "the broker did not take the subscription"

    def next(self, topic):
        text = self._queues[topic].get(timeout=60)
        return text if topic == "status" else json.loads(text)

    def state(self, step):
        """The first state message at or past this step."""
        while (state := self.next("state"))["step"] < step:
            pass
        return state

    def set(self, message, retain=False):
        payload = json.dumps(message) if isinstance(message, dict) else message
        self.client.publish(f"{self._prefix}/set", payload, retain=retain).wait_for_publish(60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
