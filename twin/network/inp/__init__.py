"""Reads and writes EPANET's INP files."""

from twin.network.inp.reader import read_inp
from twin.network.inp.writer import inp_text

__all__ = ["inp_text", "read_inp"]
