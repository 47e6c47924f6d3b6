"""Who may ask what: the Host, the Origin and the token of each request, and the headers of each reply."""

import hmac
import socket
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adapters.web.replies import Refused
from twin.scenario.connections import is_loopback
from twin.scenario.web import Web

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class Guard:
    """Wraps the whole application, so that no route can forget a check."""

    def __init__(self, app: ASGIApp, keys: Web, token: str | None, refused: Callable[[str], None]) -> None:
        self._app, self._token, self._refused = app, token, refused
        self._local = is_loopback(keys.host)
        self._proxies = {name.lower().rstrip(".") for name in keys.names}
        self._names = self._proxies | (
            set() if self._local else {keys.host.lower(), socket.gethostname().lower()}
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app, headers, path = self._app, Headers(scope=scope), scope["path"]
        try:
            self._check_host(headers.get("host", ""))
            if scope["method"] not in ("GET", "HEAD"):
                self._check_origin(headers)
            if not (path in ("/", "/health") or path.startswith("/static/")):
                self._check_token(headers.get("authorization"))
        except Refused as refusal:
            app = refusal.reply()
        await app(scope, receive, with_headers)

    def _check_host(self, host: str) -> None:
        """Another site can point its own name at this address. Then only the Host gives it away."""
        name = _host_name(f"//{host}")
        if not (is_loopback(name) or name in self._names or (not self._local and _is_address(name))):
            self._refused("a request for a host name that is not in web.names")
            raise Refused(
                403, "The twin is not known by this host name. If it is yours, add it to web.names."
            )

    def _check_origin(self, headers: Headers) -> None:
        origin = headers.get("origin")
        if origin is None:
            own = headers.get("sec-fetch-site", "none") in ("none", "same-origin")
        else:
            same = origin.lower().partition("://")[2] == headers["host"].lower()
            # A proxy may have put its own address in Host.
            proxied = headers.get("sec-fetch-site") == "same-origin" and _host_name(origin) in self._proxies
            own = same or proxied
        if not own:
            self._refused("a write from another site's page")
            raise Refused(403, "Writes from another site's page are refused.")

    def _check_token(self, authorization: str | None) -> None:
        scheme, _, given = (authorization or "").partition(" ")
        if self._token is None or (
            scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(), self._token.encode())
        ):
            return
        if authorization:
            self._refused("a wrong token")
        raise Refused(401, "The token is missing or wrong. Send it as Authorization: Bearer TOKEN.")


def _host_name(url: str) -> str:
    with suppress(ValueError):
        return (urlsplit(url).hostname or "").rstrip(".")
    return ""


def _is_address(name: str) -> bool:
    with suppress(ValueError):
        return ip_address(name) is not None
    return False
