"""JSON in and out, and how a request is refused."""

import json
from typing import Any

from pydantic_core import to_json
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response


class Refused(Exception):
    """Ends a request with this status, and a message that says what to do."""

    def __init__(self, status: int, message: str, **more: str) -> None:
        super().__init__(message)
        self.status, self.body = status, {"error": message, **more}

    def reply(self) -> Response:
        headers = {
            401: {"WWW-Authenticate": "Bearer"},
            413: {"Connection": "close"},
            429: {"Retry-After": "1"},
        }
        # The message may quote half a surrogate pair from the request, which only an escape can carry.
        return Response(json.dumps(self.body), self.status, headers.get(self.status), "application/json")


def reply(value: object, status: int = 200) -> Response:
    """A value that is not finite becomes null."""
    return Response(to_json(value, inf_nan_mode="null", fallback=_plain), status, None, "application/json")


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


async def json_object(request: Request, limit: int) -> dict[str, Any]:
    """The request's body. It is not read past `limit` bytes."""
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise Refused(415, "Send JSON, with the header Content-Type: application/json.")
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise Refused(413, f"The body is over {limit} bytes. Send less, or raise limits.payload.")
        value = json.loads(body)
    except (ValueError, RecursionError, ClientDisconnect):
        value = None
    if not isinstance(value, dict):
        raise Refused(400, 'The body is not a JSON object. Write it as in {"name": 25}.')
    return value
