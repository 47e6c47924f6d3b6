"""A connection to someone else's OPC UA server, which is made again whenever it is lost."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from adapters.live.access import read_password
from adapters.opcua.certificates import APPLICATION_URI, own_credentials, read_certificate
from twin.scenario.base import KeyPath
from twin.scenario.connections import OpcUaConnection
from twin.scenario.model import Scenario

_RETRY_S = (0.2, 2.0)  # at first, and at most
_CHECK_S = 0.25


class OpcUaClient:
    """Making one reads the password and certificates of the section at `path`, and raises InputError."""

    def __init__(self, scenario: Scenario, path: KeyPath, keys: OpcUaConnection) -> None:
        self._keys = keys
        self._password = read_password(scenario, path, keys)
        self._security = None
        if keys.server_certificate:
            server = read_certificate(scenario, (*path, "server_certificate"), keys.server_certificate)
            self._security = (server, own_credentials(scenario, path, keys))

    async def keep_connected(
        self, work: Callable[[Any], Awaitable[None]], report: Callable[[str, bool], None]
    ) -> None:
        """Run `work(client)` on a connected asyncua client, anew after each loss, until it returns.

        `work` is cancelled when the link drops, so it may simply subscribe and wait. `report` gets each
        change of state, and whether it is a healthy one.
        """
        delay = _RETRY_S[0]
        while True:
            client = self._client()
            try:
                await client.connect()
                report("connected", True)
                delay = _RETRY_S[0]
                await _while_connected(client, work)
                return
            except (OSError, ua.UaError) as error:
                report(f"cannot use {self._keys.endpoint} ({_reason(error)}); trying again", False)
            finally:
                with suppress(OSError, ua.UaError):
                    await asyncio.wait_for(client.disconnect(), 1)
                client.disconnect_socket()
            await asyncio.sleep(delay)
            delay = min(2 * delay, _RETRY_S[1])

    def _client(self) -> Any:
        client = Client(self._keys.endpoint)
        client.name = client.description = "prvtwin"
        client.application_uri, client.session_timeout = APPLICATION_URI, 30_000
        if self._keys.username:
            client.set_user(self._keys.username)
            client.set_password(self._password or "")
        if self._security:
            server, own = self._security
            client.application_uri = own.uri
            mode = ua.MessageSecurityMode.SignAndEncrypt
            policy = SecurityPolicyBasic256Sha256(server, own.certificate, own.key, mode)
            client.security_policy = policy
            client.uaclient.set_security(policy)
        return client


async def _while_connected(client: Any, work: Callable[[Any], Awaitable[None]]) -> None:
    task = asyncio.ensure_future(work(client))
    try:
        while not task.done():
            await client.check_connection()
            await asyncio.wait([task], timeout=_CHECK_S)
        task.result()
    finally:
        task.cancel()


def _reason(error: Exception) -> str:
    if isinstance(error, ua.UaStatusCodeError):
        return str(ua.StatusCode(error.code).name)
    return "no answer" if isinstance(error, TimeoutError) else str(error) or type(error).__name__
