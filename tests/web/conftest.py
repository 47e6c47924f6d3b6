from contextlib import ExitStack

import httpx
import pytest

from tests.support.browser import browser, page  # noqa: F401
from tests.support.served import open_hub, serve  # noqa: F401
from tests.support.services import free_port


@pytest.fixture
def web(tmp_path):
    """`web(**keys)` opens a hub with no plant behind it, and gives it with an HTTP client."""
    with ExitStack() as stack:

        def start(speed=1, web=(), verify=False, **keys):
            hub = stack.enter_context(
                open_hub(tmp_path, speed, web={"port": free_port(), **dict(web)}, **keys)
            )
            client = httpx.Client(
                base_url=hub.adapters[0].address, trust_env=False, verify=verify, timeout=60
            )
            return hub, stack.enter_context(client)

        yield start
