"""Rules for the whole suite: tests on shared inputs are left out where those are absent, and a skip fails."""

import pytest

from tests.support.line import LINE, load_inp
from tests.support.paths import SHARED
from tests.support.processes import give_children_default_signals


def pytest_configure(config):
    give_children_default_signals()
    config.addinivalue_line("markers", "shared: reads real networks or cases from ../shared")


def pytest_collection_modifyitems(config, items):
    if not (SHARED / "networks").is_dir():
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("shared")])
        items[:] = [item for item in items if not item.get_closest_marker("shared")]


def _fail_if_skipped(report):
    if report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"A skipped test shows nothing, so it fails the run: {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))


@pytest.fixture
def line(tmp_path):
    """Loads the line network, with more INP sections and scenario keys."""
    return lambda more="", **keys: load_inp(tmp_path, LINE + more, **keys)
