import json
import re

import pytest
import yaml
from jsonschema import Draft202012Validator

from tests.support.paths import ROOT, SHARED
from tools.reference import pages
from tools.schema import Strict, definitions, json_schema
from twin import load
from twin.files.yaml_reader import parse_yaml


@pytest.fixture(scope="module")
def validator():
    Draft202012Validator.check_schema(json_schema())
    return Draft202012Validator(json_schema())


def errors(validator, text):
    keys = yaml.safe_load(re.sub(r"(?<![.\d])(\d+)e-", r"\1.0e-", text))  # 1e-9 is a number in editors' YAML
    return [error.message for error in validator.iter_errors(json.loads(json.dumps(keys, default=str)))]


def test_the_generated_pages_are_current():
    stale = [page.name for page, text in pages().items() if page.read_text("utf-8") != text]
    assert not stale, "Run `make docs`."


def test_every_key_has_its_line():
    known = definitions(Strict)
    keys = [
        (name, key, schema) for name in known for key, schema in known[name].get("properties", {}).items()
    ]
    assert [f"{name}.{key}" for name, key, schema in keys if not schema.get("description")] == []


@pytest.mark.parametrize("file", sorted((ROOT / "configs").rglob("*.yaml")), ids=lambda file: file.name)
def test_each_example_loads_and_fits_the_schema(validator, file):
    assert load(file).model.nodes.ids
    assert errors(validator, file.read_text("utf-8")) == []


@pytest.mark.shared
def test_the_shared_cases_fit_the_schema(validator):
    files = sorted((SHARED / "cases").glob("*.yaml"))
    assert {file.name: errors(validator, file.read_text("utf-8")) for file in files} == {
        f.name: [] for f in files
    }


@pytest.mark.parametrize(
    ("keys", "valid"),
    [
        ("valves: {PRV: {controller: {type: hl, node: 10, target: 20}}}", True),
        ("valves: {PRV: {controller: {type: time, schedule: {0h: 25, 6h: 30}}}}", True),
        ("valves: {PRV: {curve: [[0.5, 10], [1, 40]]}}", True),
        ("opcua: true\nmqtt:\nevents:\nrecord: node.10.head\nstart: 2026-01-05 00:00", True),
        ("valves: {PRV: {controller: {type: hl, node: 10, target: 20, gain: 1}}}", False),
        ("valves: {PRV: {controller: {type: sd, node: 10}}}", False),
        ("valves: {PRV: {opening: 2}}", False),
        ("opcua: {endpoin: x}", False),
        ("duraton: 1h", False),
    ],
)
def test_the_schema_and_the_loader_agree(validator, keys, valid):
    try:
        loads = bool(load(ROOT / "configs/district.inp", **parse_yaml(keys).value))
    except ValueError:
        loads = False
    assert (not errors(validator, f"network: a.inp\n{keys}"), loads) == (valid, valid)
