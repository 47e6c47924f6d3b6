"""The keys of the offline studies."""

from twin.scenario.base import Section


class StudyKeys(Section):
    """Top-level keys of the scenario."""
