"""The key of a shadow run."""

from twin.scenario.base import Section


class ShadowKeys(Section):
    """Top-level keys of the scenario."""
