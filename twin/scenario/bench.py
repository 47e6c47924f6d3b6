"""The keys of the test bench."""

from twin.scenario.base import Section


class BenchKeys(Section):
    """Top-level keys of the scenario."""
