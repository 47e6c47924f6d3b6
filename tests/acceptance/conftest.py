import pytest

import twin
from tests.support.bench import district


@pytest.fixture
def run(tmp_path):
    """`run(**keys)` runs the district under the SD law, with every tag recorded."""
    return lambda **keys: twin.run(district(tmp_path, **keys))
