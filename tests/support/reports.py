"""Reading a report's parts and the files that it was made from, and a shadow to report on."""

import csv
import json

import numpy as np

from adapters.cli import execute
from adapters.report.compose import report_of
from adapters.report.parts import Plot, Table
from tests.support.feeds import Leak, make_feed
from tests.support.served import DISTRICT, write_scenario


class Read:
    """A folder's report: its `answer`, and its `findings`, `plots` and `tables` by title."""

    def __init__(self, folder):
        self.report = report = report_of(folder)
        blocks = [block for chapter in report.chapters for block in chapter.blocks]
        self.findings = {one.title: one.finding for one in report.chapters if one.finding}
        self.answer = next(iter(self.findings.values()), "")
        self.plots = {one.title: one for one in blocks if isinstance(one, Plot)}
        self.tables = {
            one.title or " ".join(one.header[:2]): one.rows for one in blocks if isinstance(one, Table)
        }

    def trace(self, title, name=""):
        return next(one for one in self.plots[title].traces if one.get("name", "") == name)

    def mapped(self, title):
        """The value that a map gives each node."""
        dots = next(one for one in self.plots[title].traces if "customdata" in one)
        return dict(zip(dots["text"], dots["marker"]["color"], strict=True))


def open_report(page, folder):
    """Opens a copy that lies alone, and checks that each plot has something in it."""
    assert execute(["report", str(folder)]) == 0
    file = (folder / "report.html").rename(folder.parent / "sent.html")
    page.context.set_offline(True)
    page.goto(file.as_uri())
    page.wait_for_selector("body.drawn")
    assert page.locator(".plot:has(.trace path)").count() == page.locator(".plot").count() > 0
    assert set(page.requests) == {file.as_uri()}


def shadowed_district(folder, **keys):
    """A scenario, and two days of its feed from EPANET, with a burst of 5 L/s at node 8 from hour 30."""
    tags = [*(f"node.{node}.pressure" for node in (5, 8, 9, 10)), "link.3.flow"]
    feed = make_feed(DISTRICT["network"], tags, days=2, seed=0, leaks=[Leak("8", 5, 30 * 3600)])
    shadow = {"learn": "1d", "sensors": [{"tag": tag} for tag in tags]}
    file = write_scenario(folder, shadow=shadow, record=["node.*.pressure"], **keys)
    return file, feed.write(folder / "feed.csv")


def columns(file):
    """Those of a CSV file, as numbers where they are."""
    with file.open(encoding="utf-8") as stream:
        found = {name: cells for name, *cells in zip(*csv.reader(stream), strict=True)}
    return {name: cells if name == "node" else _numbers(cells) for name, cells in found.items()}


def _numbers(cells):
    try:
        return np.array([cell or "nan" for cell in cells], float)
    except ValueError:
        return cells


def stored(folder, name="summary.json"):
    return json.loads((folder / name).read_text("utf-8"))
