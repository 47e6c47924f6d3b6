"""The `web` key: the dashboard and the HTTP API."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pydantic import Field

from twin.scenario.base import InputProblem
from twin.scenario.connections import LOOPBACK, Host, Identity, Listener, Port, VariableName, is_loopback
from twin.scenario.paths import RelativePath

if TYPE_CHECKING:
    from twin.scenario.model import Scenario


class Web(Listener):
    """The dashboard and the HTTP API. Beyond loopback they need a token, even with `insecure`."""

    host: Host = LOOPBACK
    """Where to listen."""
    port: Port = 8080
    """The TCP port."""
    token_env: VariableName | None = None
    """The environment variable that holds the token which clients must send."""
    token_file: RelativePath | None = None
    """A file that holds that token."""
    tls: Identity | None = None
    """The certificate to serve HTTPS with."""
    names: list[Host] = Field(default_factory=list)
    """Other host names by which clients reach the twin, such as a proxy's."""
    read_only: bool = False
    """Refuses every write, pause and change of speed that comes over HTTP."""

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        if self.token_env and self.token_file:
            yield InputProblem((), "the token comes from `token_env` or `token_file`", "Remove one of them.")
        if self.tls and not self.tls.certificate:
            yield InputProblem(("tls",), "there is no certificate", "Add `certificate` and `private_key`.")
        if not (is_loopback(self.host) or self.token_env or self.token_file):
            cause = f"listening on {self.host} would let anyone on the network in"
            yield InputProblem(("host",), cause, f"Add `token_env` or `token_file`, or listen on {LOOPBACK}.")
        else:
            yield from self.exposure("host", self.host, [] if self.tls else ["tls"])
