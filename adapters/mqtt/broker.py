"""The embedded broker: amqtt behind a listener that bounds what a client can make it hold."""

import asyncio
import secrets
import ssl
from contextlib import suppress
from io import BytesIO
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.mqtt.connect import ConnectPacket, ConnectVariableHeader
from amqtt.mqtt.packet import MQTTFixedHeader

from adapters.live.adapter import Adapter, LoopThread
from twin.scenario.connections import LOOPBACK

MOST_CLIENTS = 100
LARGEST_PACKET = 17 * 2**20
_CONNECT_WITHIN_S = 10.0
_LEVEL = 4  # MQTT 3.1.1
_WRONG_VERSION, _NOT_AUTHORISED = b"\x20\x02\x00\x01", b"\x20\x02\x00\x05"  # CONNACKs
_MOST_UNSENT = 8 * 2**20


class _Reader(StreamReaderAdapter):  # type: ignore[misc]
    """Refuses a packet that is too large before it is read, and can go back to the first byte once.

    It reads on only once the last message is taken: amqtt drops those that wait when a client leaves.
    """

    def __init__(self, reader: asyncio.StreamReader, transport: asyncio.WriteTransport) -> None:
        super().__init__(reader)
        self._transport = transport
        self._first, self._rewound = BytesIO(), False
        self.untaken: asyncio.Queue[Any] = asyncio.Queue()

    def rewind(self) -> None:
        self._first.seek(0)
        self._rewound = True

    async def read(self, n: int = -1) -> Any:
        if n > LARGEST_PACKET:
            self._transport.abort()
            raise ConnectionResetError
        if self._rewound:
            await asyncio.sleep(0)
            while not (self.untaken.empty() or self._transport.is_closing()):
                await asyncio.sleep(0)
            return self._first.read(n) or await super().read(n)
        data = await super().read(n)
        self._first.write(data)
        return data


class _Writer(StreamWriterAdapter):  # type: ignore[misc]
    """Never waits for a client. One that has stopped reading is dropped."""

    def write(self, data: bytes) -> None:
        transport = self._writer.transport
        if transport.get_write_buffer_size() > _MOST_UNSENT:
            transport.abort()
        if not transport.is_closing():
            transport.write(data)

    async def drain(self) -> None:
        pass

    async def close(self) -> None:
        self._writer.close()


class _Broker(Broker):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": {}})

    async def _authenticate(self, *_: object) -> bool:
        """The listener has done it. By now amqtt has ended any session of the same client ID."""
        return True

    async def _handle_client_session(self, reader: _Reader, writer: Any, session: Any, *more: Any) -> None:
        reader.untaken = session.delivered_message_queue
        await super()._handle_client_session(reader, writer, session, *more)

    async def add_subscription(self, subscription: tuple[str, int], session: Any) -> Any:
        """Grants QoS 0. At a higher one, amqtt keeps without bound what a client has not acknowledged."""
        return await super().add_subscription((subscription[0], 0), session)

    async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
        """amqtt would hand a new client what is retained under the topics of all the other clients."""
        subscribers = self._subscriptions.get(subscription[0], ())
        if any(other.client_id == session.client_id for other, _ in subscribers):
            await super()._publish_retained_messages_for_subscription((subscription[0], 0), session)


class EmbeddedBroker:
    """The twin's own client comes in by a port of its own, so the public one opens with second 0 retained."""

    def __init__(self, adapter: Adapter, login: tuple[str, str] | None) -> None:
        self._adapter, self._login = adapter, login
        self._thread = LoopThread("broker")
        self._servers: list[asyncio.Server] = []
        self._writers: set[asyncio.StreamWriter] = set()
        self._broker = self._thread.run(self._started())
        self.own_port = self.listen(LOOPBACK, 0, None)

    def listen(self, host: str, port: int, tls: ssl.SSLContext | None) -> int:
        """Open a port, and return its number. Raises OSError."""
        self._servers.append(self._thread.run(asyncio.start_server(self._converse, host, port, ssl=tls)))
        return int(self._servers[-1].sockets[0].getsockname()[1])

    def stop(self) -> None:
        with suppress(TimeoutError):
            self._thread.run(self._shut_down(), timeout=3)
        self._thread.close()

    async def _started(self) -> Any:
        broker = _Broker()
        await broker.start()
        return broker

    async def _converse(self, stream: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._writers.add(writer)
        try:
            if len(self._writers) > MOST_CLIENTS:
                return
            reader = _Reader(stream, writer.transport)
            if refusal := await asyncio.wait_for(self._refusal(reader), _CONNECT_WITHIN_S):
                writer.write(refusal)
            else:
                reader.rewind()
                await self._broker.external_connected(reader, _Writer(writer), "default")
        except (Exception, asyncio.CancelledError):  # whatever a client sends ends only its own connection
            pass
        finally:
            self._writers.discard(writer)
            writer.close()

    async def _refusal(self, reader: _Reader) -> bytes | None:
        """The answer to a client that may not come in."""
        fixed = await MQTTFixedHeader.from_stream(reader)
        variable = await ConnectVariableHeader.from_stream(reader, fixed)
        if variable.proto_level != _LEVEL:
            self._adapter.refused("a client of another version: the embedded broker speaks MQTT 3.1.1")
            return _WRONG_VERSION
        connect = await ConnectPacket.from_stream(reader, fixed, variable)
        if not self._admits(connect.username or "", connect.password or ""):
            self._adapter.refused("a wrong user or password")
            return _NOT_AUTHORISED
        return None

    def _admits(self, *offered: str) -> bool:
        pairs = zip(offered, self._login or offered, strict=True)
        return sum(secrets.compare_digest(a.encode(), b.encode()) for a, b in pairs) == len(offered)

    async def _shut_down(self) -> None:
        for server in self._servers:
            server.close()
        while not self._broker._broadcast_queue.empty():
            await asyncio.sleep(0.01)
        await asyncio.sleep(0.05)  # the last messages are on their way to the sockets
        await self._broker.shutdown()
