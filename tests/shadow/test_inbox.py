"""Live readings stay on the disk until a saved state holds them."""

import math

import pytest

from adapters.shadow.inbox import INBOX, Inbox
from twin.errors import InputError


def opened(folder, owner="a"):
    inbox = Inbox()
    inbox.open(folder, owner)
    return inbox


def test_a_restart_gets_what_came_after_the_last_save(tmp_path):
    inbox = opened(tmp_path)
    inbox.put([(0, 1.0, 10.0)])
    assert inbox.take(0) == [(0, 1.0, 10.0)]
    inbox.put([(1, 2.0, 0.1 + 0.2)])
    inbox.drop_taken()
    inbox.put([(0, 3.0, math.nan)])
    inbox.take(0)
    with (tmp_path / INBOX).open("a") as file:
        file.write("[[0, 4.0, 1")
    opened(tmp_path).put([(1, 5.0, 50.0)])
    again = opened(tmp_path)
    assert repr(again.take(0)) == repr([(1, 2.0, 0.1 + 0.2), (0, 3.0, math.nan), (1, 5.0, 50.0)])
    again.drop_taken()
    assert not list(tmp_path.iterdir())


def test_another_shadows_readings_are_not_taken_and_a_newer_format_is_refused(tmp_path):
    opened(tmp_path).put([(0, 1.0, 10.0)])
    assert opened(tmp_path, "b").take(0) == []
    (tmp_path / INBOX).write_text('{"format": 2}\n')
    with pytest.raises(InputError, match="format 2 is newer"):
        opened(tmp_path)
