"""Reads EPANET's INP files."""

from twin.network.inp.reader import read_inp

__all__ = ["read_inp"]
