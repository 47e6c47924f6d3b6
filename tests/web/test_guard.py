"""Who is turned away. Every request goes to the test's own server on loopback; only its headers vary."""

import ssl

import pytest

import twin
from adapters.cli import execute
from tests.support.certificates import make_certificate
from tests.support.served import advance, write_scenario
from twin.errors import InputError

WRITE, TOKEN = {"valve.PRV.target": 25}, "a-token-for-this-test"
ORDERS = {"/api/tags": WRITE, "/api/pacing": {"paused": True}}


def test_writes_from_another_sites_page_are_refused(web):
    hub, client = web()
    own = str(client.base_url).rstrip("/")
    origins = ["http://other.example", "null", "http://127.0.0.1:1", f"{own}.other.example"]
    for headers in [*({"Origin": origin} for origin in origins), {"Sec-Fetch-Site": "cross-site"}]:
        for path, order in ORDERS.items():
            answer = client.post(path, json=order, headers=headers)
            assert answer.status_code == 403, headers
            assert "access-control-allow-origin" not in answer.headers
    assert client.options("/api/tags", headers={"Origin": origins[0]}).status_code == 403
    assert (advance(hub), hub.pacer.paused) == ({}, False)
    assert client.post("/api/tags", json=WRITE, headers={"Origin": own}).status_code == 200


def test_only_its_own_host_names_are_answered(web):
    hub, client = web(web={"names": ["twin.example"]})
    for host in ("other.example", "127.0.0.1.other.example", "[", ""):
        headers = {"Host": host, "Origin": f"http://{host}"}
        assert "web.names" in client.get("/api/tags", headers=headers).json()["error"]
        assert client.post("/api/tags", json=WRITE, headers=headers).status_code == 403
    assert advance(hub) == {}
    for host in ("localhost:8080", "[::1]:8080", "TWIN.example"):
        assert client.get("/api/tags", headers={"Host": host}).status_code == 200
    proxied = {"Origin": "https://twin.example", "Sec-Fetch-Site": "same-origin"}
    assert client.post("/api/tags", json=WRITE, headers=proxied).status_code == 200


def test_with_a_token_only_the_empty_page_and_health_are_open(web, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("WEB_TEST_TOKEN", TOKEN)
    pair = make_certificate(tmp_path, "web")
    trust = ssl.create_default_context(cafile=pair.certificate)
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    hub, client = web(web={"token_env": "WEB_TEST_TOKEN", "tls": pair._asdict()}, verify=trust)
    assert client.base_url.scheme == "https"
    guarded = [
        "/api/tags",
        "/api/alarms",
        "/api/pacing",
        "/metrics",
        "/page/network",
        "/page/state",
        "/page/survey",
    ]
    for given in ("", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer å".encode()):
        headers = {"Authorization": given} if given else {}
        assert {client.get(path, headers=headers).status_code for path in guarded} == {401}
        assert client.post("/api/tags", json=WRITE, headers=headers).status_code == 401
    assert advance(hub) == {}
    assert {client.get(path).status_code for path in ("/", "/static/main.js", "/health")} == {200}
    assert client.get("/static/..%2Fpage.py").status_code == 404
    right = {"Authorization": f"Bearer {TOKEN}"}
    assert {client.get(path, headers=right).status_code for path in guarded} == {200}
    assert client.post("/api/tags", json=WRITE, headers=right).status_code == 200
    assert "refused a wrong token" in caplog.text
    assert TOKEN not in caplog.text


def test_read_only_refuses_every_order(web):
    hub, client = web(web={"read_only": True})
    for path, order in ORDERS.items():
        assert "web.read_only" in client.post(path, json=order).json()["error"]
    assert (advance(hub), hub.pacer.paused) == ({}, False)


def test_no_other_page_may_frame_it_or_add_scripts(web):
    policy = web()[1].get("/").headers["content-security-policy"]
    assert {"frame-ancestors 'none'", "script-src 'self'"} <= set(policy.split("; "))


@pytest.mark.parametrize(
    ("keys", "cure"),
    [({}, "Add `token_env`"), ({"insecure": True}, "Add `token_env`"), ({"token_env": "X"}, "Add `tls`")],
)
def test_a_scenario_that_would_listen_beyond_loopback_unguarded_does_not_load(tmp_path, keys, cure):
    with pytest.raises(InputError, match=cure):
        twin.load(write_scenario(tmp_path, web={"host": "0.0.0.0", **keys}))


def test_a_short_token_is_refused_and_not_shown(tmp_path, capsys):
    (tmp_path / "token").write_text("qzx9\n")
    file = write_scenario(tmp_path, duration=0, web={"token_file": "token"})
    assert execute(["serve", str(file), "--out", str(tmp_path / "out")]) == 2
    said = capsys.readouterr().err
    assert "too short" in said
    assert "qzx9" not in said
