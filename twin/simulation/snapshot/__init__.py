"""The whole state of a simulation at one time, and its stored form. docs/formats.md lists the keys."""

from twin.simulation.snapshot.archive import Snapshot

__all__ = ["Snapshot"]
