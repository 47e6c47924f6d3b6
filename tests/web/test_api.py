"""The documented routes, through an independent client."""

import csv
import re
from urllib.parse import quote

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import twin
from adapters.live.messages import Alarm
from tests.support import awkward
from tests.support.paths import ROOT
from tests.support.served import advance, write_scenario
from tests.support.services import free_port, wait_for
from twin.errors import RunError

TARGET, PRESSURE = "valve.PRV.target", "node.10.pressure"
JSON = {"Content-Type": "application/json"}


def metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}


def test_a_client_steps_the_plant_and_reads_what_python_gives(tmp_path, serve):
    port, leakage = free_port(), {"model": "power", "beta": 4.9e-9, "alpha": 1.0}
    file = write_scenario(tmp_path, web={"port": port}, leakage=leakage)
    served, sim = serve(file, "--lockstep"), twin.Simulation(twin.load(file))
    writes, unrecorded = {TARGET: 25, "node.7.burst": 1.5}, [sim.read("node.5.pressure")]
    for name, value in writes.items():
        sim.write(name, value)
    for _ in range(12):
        sim.step()
        unrecorded.append(sim.read("node.5.pressure"))

    with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client:
        assert client.post("/api/tags", json=writes | {"sim.advance": 12}).status_code == 200
        wait_for(lambda: metrics(client)["twin_steps_total",] == 12)
        assert client.get(f"/api/tags/{PRESSURE}").json()["value"] == sim.read(PRESSURE)
        trend = client.get("/api/trend", params={"tag": "node.5.pressure"}).json()
        shown = metrics(client)
    assert trend["time"] == list(range(0, 3601, 300))
    assert trend["tags"]["node.5.pressure"] == pytest.approx(unrecorded, abs=1e-4)
    assert shown["twin_valve_target_meters", "PRV"] == 25
    assert shown["twin_valve_opening_ratio", "PRV"] == sim.read("valve.PRV.opening")
    supply, demand, leak = (shown[f"twin_{name}_liters_per_second",] for name in ("supply", "demand", "leak"))
    assert (
        supply == pytest.approx(sim.read("link.1.flow"), abs=0.01) == pytest.approx(demand + leak, abs=1e-3)
    )
    assert leak > 1.5 * sim.read("node.7.pressure") ** 0.5
    assert served.stop() == 0
    assert f"{TARGET},25,web 127.0.0.1" in (served.out / "journal.csv").read_text()


def test_tags_are_chosen_by_name_or_glob_and_bad_quality_is_null(web):
    hub, client = web()
    advance(hub, bad=[PRESSURE])
    everything = client.get("/api/tags").json()
    assert (everything["time"], everything["step"], everything["bad"]) == (300, 1, [PRESSURE])
    assert everything["tags"] == dict(zip(hub.names, hub.latest.values, strict=True)) | {PRESSURE: None}
    chosen = client.get("/api/tags", params={"tag": ["valve.*_pressure", "sim.step", "roof.*"]}).json()
    assert [name.rpartition(".")[2] for name in chosen["tags"]] == [
        *("inlet_pressure", "outlet_pressure", "remote_pressure", "step")
    ]
    one = client.get(f"/api/tags/{TARGET}").json()
    assert (one["unit"], one["access"], one["low"]) == ("m", "rw", 0)
    assert "Add it to `record`" in client.get("/api/tags/node.5.pressure").json()["error"]
    assert f"Did you mean {TARGET!r}" in client.get("/api/tags?tag=valve.PRV.taget").json()["error"]


def test_a_refused_write_changes_nothing_and_says_why(web):
    hub, client = web(limits={"payload": 2048})
    good = '"node.7.extra_demand": 5'
    for body, status, words in [
        (f'{{{good}, "valve.PRV.taget": 1}}', 404, "Did you mean"),
        (f'{{{good}, "{PRESSURE}": 1}}', 403, "read-only"),
        (f'{{{good}, "sim.advance": 1}}', 403, "not in --lockstep"),
        (f'{{{good}, "{TARGET}": -1}}', 422, "takes 0 to"),
        *(
            (f'{{"{TARGET}": {value}}}', 422, "takes")
            for value in ("NaN", "1e999", '"25"', "null", "[1]", "true")
        ),
        ('{"\\ud800": 1}', 404, "no tag"),
        *((text, 400, "not a JSON object") for text in ("", "[1]", "{target: 25}", "[" * 2000)),
        (" " * 2049, 413, "limits.payload"),
    ]:
        answer = client.post("/api/tags", content=body, headers=JSON)
        assert (answer.status_code, words in answer.json()["error"]) == (status, True), (body, answer.text)
    assert client.post("/api/tags", data={TARGET: 25}).status_code == 415
    assert client.put("/api/tags", json={TARGET: 25}).status_code == 405
    assert advance(hub) == {}
    assert client.post("/api/tags", json={TARGET: 25}).json() == {"written": {TARGET: 25}}
    assert advance(hub) == {TARGET: 25}


def test_a_client_past_its_write_rate_is_told_to_wait(web):
    _, client = web(speed=None, limits={"write_rate": 1})
    answers = (client.post("/api/tags", json={TARGET: 25}) for _ in range(200))
    assert next(one for one in answers if one.status_code == 429).headers["retry-after"] == "1"


def test_pacing_is_changed_whole_or_not_at_all(web):
    hub, client = web()
    assert client.post("/api/pacing", json={"paused": True, "speed": 60}).json()["speed"] == 60
    for order in (
        {},
        {"paused": 0},
        {"speed": "2"},
        {"speed": 0, "paused": False},
        {"speed": 10**400},
        {"go": 1},
    ):
        assert client.post("/api/pacing", json=order).status_code == 422, order
    assert (hub.pacer.paused, hub.pacer.speed) == (True, 60)
    assert metrics(client)["twin_paused",] == 1


def test_a_trend_keeps_its_peak_and_reaches_back_into_the_history(web, monkeypatch):
    monkeypatch.setattr("adapters.web.trends.MOST_STEPS", 1500)
    hub, client = web()
    for step in range(1, 2001):
        values = np.full(len(hub.names), 99.0 if step == 1234 else 20 + step % 7)
        hub.publish(hub.latest._replace(step=step, time=300.0 * step, values=values))
    trend = client.get("/api/trend", params={"tag": PRESSURE, "since": 300}).json()
    times, values = trend["time"], trend["tags"][PRESSURE]
    assert (times[0], times[-1], times) == (300, 600_000, sorted(set(times)))
    assert len(times) < 1700
    assert values == [99 if time == 300 * 1234 else 20 + time / 300 % 7 for time in times]
    assert 99 in values
    for query in ("", f"tag={PRESSURE}&since=noon", "&".join(f"tag={i}" for i in range(21))):
        assert client.get(f"/api/trend?{query}").status_code == 400


def test_awkward_ids_reach_their_tags_and_stay_text(web, tmp_path):
    hub, client = web(**awkward.awkward_keys(tmp_path))
    for name in (f"link.{awkward.PIPE}.flow", f"node.{awkward.NODE}.pressure", "node.010.pressure"):
        assert client.get(f"/api/tags/{quote(name, safe='')}").json()["value"] == hub.index[name]
        text = client.get("/api/trend", params={"tag": name, "format": "csv"}).text
        assert list(csv.reader(text.splitlines())) == [["time", name], ["0", str(hub.index[name])]]
    assert ("twin_valve_flow_liters_per_second", awkward.VALVE) in metrics(client)


def test_health_and_alarms_follow_the_run(web):
    hub, client = web()
    assert client.get("/health").json() == {"status": "ok", "time": 0, "step": 0, "adapters": {"web": True}}
    hub.alarm(Alarm("a", 0, "burst", "A burst", {"links": ["7"]}))
    hub.alarm(Alarm("b", 0, "sensor", "A gauge", {"cleared": 300}))
    hub.adapters[0].report("in trouble", healthy=False)
    assert [one.get("links") for one in client.get("/api/alarms").json()] == [["7"], None]
    assert (metrics(client)["twin_alarms_active",], metrics(client)["twin_adapter_healthy", "web"]) == (1, 0)
    assert (client.get("/health").status_code, client.get("/health").json()["status"]) == (200, "degraded")
    hub.fail(RunError("The disk is full."))
    assert client.get("/health").status_code == 503


def test_the_guide_names_every_metric_and_only_routes_that_answer(web):
    _, client = web()
    guide = (ROOT / "docs/dashboard.md").read_text("utf-8")
    assert {name for name, *_ in metrics(client) if name.startswith("twin_")} == set(
        re.findall(r"`(twin_\w+)", guide)
    )
    routes = re.findall(r"^\| `GET (\S+)`", guide, re.MULTILINE)
    assert len(routes) >= 7
    for route in routes:
        assert client.get(route.replace("TAG", TARGET)).status_code == 200, route
