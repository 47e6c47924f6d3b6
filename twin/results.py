"""Where `pickle` looks for the class of a result that release 0.1.0 pickled."""

from twin.simulation.results import Result

__all__ = ["Result"]
