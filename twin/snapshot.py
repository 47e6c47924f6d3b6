"""Where `pickle` looks for the class of a snapshot that release 0.1.0 pickled."""

from twin.simulation.snapshot import Snapshot

__all__ = ["Snapshot"]
