import pytest

from tests.support.served import serve  # noqa: F401
from tests.support.services import Mosquitto


@pytest.fixture(autouse=True)
def _own_data_folder(tmp_path, monkeypatch):
    """Certificates that the twin makes for itself stay out of the user's folder."""
    monkeypatch.setattr("adapters.opcua.certificates.user_data_path", lambda *_, **__: tmp_path / "data")


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as broker:
        yield broker
