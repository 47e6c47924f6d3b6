import pytest

from adapters.cli import execute
from tests.support.browser import browser, page  # noqa: F401
from tests.support.served import write_scenario


@pytest.fixture
def results(tmp_path):
    """`results(command, **keys)` runs a command on the district with these keys, and gives its folder."""

    def make(command="run", *flags, status=0, out="out", **keys):
        file = write_scenario(tmp_path, **{"start": None, "duration": "6h"} | keys)
        assert execute([command, str(file), "--out", str(tmp_path / out), *map(str, flags)]) == status
        return tmp_path / out

    return make
