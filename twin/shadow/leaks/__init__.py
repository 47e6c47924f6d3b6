"""Leaks over weeks and months: all of them are fitted together, to the daily means of the readings."""
