"""The InfluxDB adapter: 1.x against a real server, and the 2.x API against stand-ins."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from adapters.influx.database import Database, Unavailable
from adapters.influx.lines import Lines
from adapters.live.messages import Alarm, Frame
from tests.support.certificates import make_certificate
from tests.support.served import START, advance, open_hub
from tests.support.services import InfluxDB, VictoriaMetrics, wait_for
from twin.scenario.adapters import Influx
from twin.scenario.tags import Tag

START_NS = int(START.timestamp()) * 10**9


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("influx")
    pair = make_certificate(folder, "influx")
    (folder / "password").write_text("right-one\n")
    with InfluxDB(folder, login=("twin", "right-one"), tls=pair) as server:
        login = {"username": "twin", "password_file": str(folder / "password")}
        server.keys = {"url": server.url, "tls": {"ca": pair.certificate}, **login}
        yield server


def test_steps_and_alarms_arrive_over_tls_in_a_database_made_for_them(tmp_path, server):
    bucket = 'new "twin"'
    with open_hub(tmp_path, influx=server.keys | {"bucket": bucket, "run": "night, 1"}) as hub:
        advance(hub, bad=["valve.PRV.flow"])
        hub.alarm(Alarm("1", 300.0, "burst", 'Near "a\\b"\nnow', {"flow": 5}))
    place = hub.index["valve.PRV.flow"]
    assert server.query("SELECT flow, id, run FROM valve", bucket) == [
        {"time": START_NS, "flow": place, "id": "PRV", "run": "night, 1"}
    ]
    assert server.query("SELECT seconds, step FROM sim", bucket)[1] == {
        "time": START_NS + 300 * 10**9,
        "seconds": 300,
        "step": 1,
    }
    assert server.query("SELECT message FROM alarm", bucket)[0]["message"] == 'Near "a\\b" now'
    assert {row["fieldType"] for row in server.query("SHOW FIELD KEYS FROM sim", bucket)} == {"float"}


def test_any_id_stays_text(tmp_path, server):
    kept = ["a b", "a,b=c", "q\"uo'te", "Rua São João", "a/b.c", "a\\b", "a\\,b", "a\\ b", "#1"]
    changed = {"end\\": "end%5C", "two\nlines": "two%0Alines"}
    tags = [Tag("node", "head", "m", 0, 1, "", id=name) for name in [*kept, *changed]]
    with open_hub(tmp_path) as hub:
        database = Database(hub.scenario, "influx", Influx(**server.keys, bucket="ids"))
    database.write(list(Lines(tags, "r").of_frame(Frame(0, 0.0, START, np.arange(len(tags), dtype=float)))))
    found = {row["head"]: row["id"] for row in server.query("SELECT head, id FROM node", "ids")}
    assert found == dict(enumerate([*kept, *changed.values()]))


def test_steps_wait_while_the_login_or_the_certificate_is_wrong(tmp_path, server, monkeypatch, caplog):
    monkeypatch.setattr("adapters.influx.adapter._PATIENCE_S", 0)
    monkeypatch.setenv("SECRET", "wrong-one")
    keys = server.keys | {"bucket": "later"}
    for wrong, state in [
        ({"password_file": None, "password_env": "SECRET"}, "401"),
        ({"tls": None}, "not trusted"),
    ]:
        with open_hub(tmp_path, influx=keys | wrong, history={"retention": 1}) as hub:
            wait_for(lambda: not hub.adapters[0].healthy)
            assert state in hub.adapters[0].state
            advance(hub)
    assert "lacks the last 3 steps" in caplog.text
    assert "-one" not in caplog.text
    with open_hub(tmp_path, influx=keys):
        pass
    assert [row["step"] for row in server.query("SELECT step FROM sim", "later")] == [0, 1, 2]


def test_an_independent_server_takes_the_version_2_write(tmp_path):
    with VictoriaMetrics(tmp_path / "victoria") as server:
        with open_hub(tmp_path, influx={"url": server.url, "run": "r", "org": "water"}) as hub:
            assert hub.adapters[0].healthy
        (series,) = wait_for(lambda: server.export("valve_flow"))
    assert (series["metric"]["id"], series["metric"]["run"]) == ("PRV", "r")
    assert (series["values"], series["timestamps"]) == ([hub.index["valve.PRV.flow"]], [START_NS // 10**6])


class Version2(BaseHTTPRequestHandler):
    def do_GET(self):
        orgs = {"orgs": [{"id": "0a", "name": "water"}]}
        self.answer(*((204, None) if self.path == "/ping" else (200, orgs)))

    def do_POST(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"])).decode()
        status = self.server.statuses.pop(0) if url.path == "/api/v2/write" and self.server.statuses else 204
        self.server.posts.append((status, url.path, parse_qs(url.query), self.headers["Authorization"], body))
        self.answer(status, None if status == 204 else {"message": self.server.message})

    def answer(self, status, body):
        content = json.dumps(body).encode() if body else b""
        self.send_response(status)
        for name, value in {
            "X-Influxdb-Version": "v2.7.12",
            "Retry-After": 7,
            "Content-Length": len(content),
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def version2(tmp_path, monkeypatch):
    monkeypatch.setenv("TOKEN", "t0ken")
    with ThreadingHTTPServer(("127.0.0.1", 0), Version2) as server, open_hub(tmp_path) as hub:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        server.posts, server.statuses, server.message = [], [], "no, t0ken"
        keys = Influx(url=f"http://127.0.0.1:{server.server_port}", token_env="TOKEN")
        yield server, Database(hub.scenario, "influx", keys)
        server.shutdown()


def test_version_2_gets_its_token_and_a_missing_bucket_is_made(version2):
    server, database = version2
    server.statuses = [404]
    database.write(["a v=1.0 1"])
    assert json.loads(server.posts[1][4]) == {"orgID": "0a", "name": "twin", "retentionRules": []}
    query = {"bucket": ["twin"], "org": ["water"], "precision": ["ns"]}
    assert server.posts[2] == (204, "/api/v2/write", query, "Token t0ken", "a v=1.0 1")


def test_a_batch_that_is_too_large_is_split(version2):
    server, database = version2
    server.statuses = [413, 413]
    database.write(list("abcd"))
    assert [post[4] for post in server.posts if post[0] == 204] == ["a", "b", "c\nd"]


@pytest.mark.parametrize("status", [400, 401, 429, 503])
def test_points_are_kept_when_the_server_may_take_them_later(version2, status):
    server, database = version2
    server.statuses = [status]
    with pytest.raises(Unavailable, match=str(status)) as raised:
        database.write(["a"])
    assert raised.value.wait_s == 7
    assert "t0ken" not in str(raised.value)


@pytest.mark.parametrize("status", [400, 422])
def test_points_that_the_server_rejects_are_not_sent_again(version2, status):
    server, database = version2
    server.statuses, server.message = [status], "partial write: field type conflict"
    database.write(["a"])
    assert "field type conflict" in database.rejected
    assert len(server.posts) == 1
