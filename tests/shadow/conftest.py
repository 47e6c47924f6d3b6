import shutil
from functools import cache, partial

import pytest

from tests.shadow.village import LEARN, TAGS, follower_of, shadow, write_network, write_scenario
from tests.support.feeds import make_feed
from twin.shadow import state


@pytest.fixture(scope="session")
def inp(tmp_path_factory):
    return write_network(tmp_path_factory.mktemp("village") / "village.inp")


@pytest.fixture(scope="session")
def plant(inp):
    """`plant(days, leaks=..., settings=...)` is a feed. All are the same until something happens."""
    return cache(partial(make_feed, inp, tuple(TAGS), seed=11))


@pytest.fixture(scope="session")
def learned_folder(tmp_path_factory, inp, plant):
    """The results of replaying the learning period."""
    folder = tmp_path_factory.mktemp("learned")
    feed = plant(3)
    export = feed.part(feed.time <= LEARN).write(folder / "learning.csv")
    assert shadow(write_scenario(folder, inp), folder / "out", "--replay", export) == 0
    return folder / "out"


@pytest.fixture
def out(tmp_path, learned_folder):
    """A results folder whose shadow has just done learning."""
    return shutil.copytree(learned_folder, tmp_path / "out")


@pytest.fixture
def learned(tmp_path, inp, learned_folder):
    """`learned(shadow keys, **other keys)` is a follower that has just done learning."""

    def make(keys=(), **others):
        follower = follower_of(tmp_path, inp, keys, **others)
        state.load(learned_folder / "shadow-state.npz").restore(follower)
        return follower

    return make
