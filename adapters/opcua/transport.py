"""asyncua's listener, with bounds on what one connection can make the server hold."""

from typing import Any

from asyncua import Server
from asyncua.common.connection import TransportLimits
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol

MOST_CLIENTS = 100
LARGEST_MESSAGE = 16 * 2**20  # browsing a folder of 100,000 nodes needs half of it
_CHUNK = 65_535
_MOST_UNSENT = 2 * LARGEST_MESSAGE


class _Connection(OPCUAProtocol):  # type: ignore[misc]
    def connection_made(self, transport: Any) -> None:
        transport.set_write_buffer_limits(high=_MOST_UNSENT)
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if len(self._buffer) > _CHUNK:  # what is left is less than one chunk, unless its header lies
            self.transport.abort()

    def pause_writing(self) -> None:
        """The client has stopped reading."""
        self.transport.abort()

    async def _process_one_msg(self, header: Any, buf: Any) -> bool:
        """Hang up on a message that cannot be processed, so that its sender is not left waiting."""
        try:
            return bool(await super()._process_one_msg(header, buf))
        except Exception:
            self.transport.close()
            return False


class _Listener(BinaryServer):  # type: ignore[misc]
    def _make_protocol(self) -> Any:
        return _Connection(self.iserver, self._policies, self.clients, self.closing_tasks, self.limits)


class BoundedServer(Server):  # type: ignore[misc]
    async def start(self) -> None:
        self.iserver.max_connections = MOST_CLIENTS
        self.iserver.max_unacked_messages_per_subscription = 100
        self.iserver.register_server = lambda *_: None  # not a discovery server; the request needs no login
        limits = TransportLimits(_CHUNK, _CHUNK, LARGEST_MESSAGE // 8192, LARGEST_MESSAGE)
        await self._setup_server_nodes()
        await self.iserver.start()
        self.bserver = _Listener(self.iserver, *self._get_bind_socket_info(), limits)
        self.bserver.set_policies(self._policies)
        await self.bserver.start()

    async def stop(self) -> None:
        for transport in self.iserver.asyncio_transports:
            if transport.get_write_buffer_size():  # closing would wait for a client that does not read
                transport.abort()
        await super().stop()
