"""Reports in Chromium, with no network."""

import pytest
from playwright.sync_api import expect

from tests.support import awkward
from tests.support.browser import TABLET
from tests.support.reports import columns, open_report


def test_a_report_opens_offline_with_the_users_text_as_text(page, results, tmp_path):
    events = [{"at": "2h", "set": {f"node.{awkward.FORMULA}.extra_demand": 9}}]
    folder = results(events=events, **awkward.awkward_keys(tmp_path))
    open_report(page, folder)
    expect(page.locator(".lead")).to_contain_text(f"Under valve {awkward.VALVE}, node {awkward.NODE} was")
    expect(page.locator(".lead")).to_be_in_viewport()
    expect(page.locator("header")).to_contain_text(awkward.TITLE)
    assert f"node {awkward.NODE}" in page.locator(".legendtext").all_text_contents()

    dot = page.locator("figure:has-text('Lowest pressure at each node') .trace:nth-child(2) .point").last
    dot.scroll_into_view_if_needed()
    dot.hover(force=True)
    expect(page.locator(".hovertext")).to_contain_text(f"{awkward.NODE}: ")
    dot.click(force=True)
    tags = [f"node.{awkward.NODE}.pressure", f"link.{awkward.PIPE}.flow"]
    page.get_by_label("Tag", exact=True).fill(awkward.PIPE)
    page.keyboard.press("Enter")
    expect(page.locator("#picked .legendtext")).to_have_text(tags)
    shown = page.evaluate("document.querySelector('#picked').data.map(({ y }) => y)")
    for tag, values in zip(tags, shown, strict=True):
        assert values == pytest.approx(columns(folder / "series.csv")[tag], abs=1e-3)
    assert page.evaluate("[window.ran, document.images.length]") == [None, 0]

    page.set_viewport_size(TABLET)
    assert page.evaluate("document.documentElement.scrollWidth") == TABLET["width"]
