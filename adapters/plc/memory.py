"""What the exchange with a PLC needs of a protocol."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Protocol

from adapters.plc.scaling import Kind
from twin.scenario.plc import Point


class PlcRefused(OSError):
    """The PLC answered, but would not do it. Its program may be loading, so the twin tries again."""


class Memory(Protocol):
    """A PLC's variables, over one connection. Failures raise OSError or the protocol's own error."""

    def kind(self, point: Point) -> Kind: ...

    async def read(self, points: Sequence[Point]) -> list[float]:
        """The raw numbers; NaN for one of bad quality."""

    async def write(self, points: Sequence[Point], raws: Sequence[float]) -> None: ...


Work = Callable[[Memory], Awaitable[None]]
Trouble = Callable[[str], None]


class Connector(Protocol):
    address: str

    async def keep_connected(self, work: Work, trouble: Trouble) -> None:
        """Run `work` on a connection, and anew after each loss, until it returns."""
