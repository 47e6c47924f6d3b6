"""The keys that turn adapters on."""

from twin.scenario.base import Section


class AdapterKeys(Section):
    """Top-level keys of the scenario."""
