"""The test bench: instruments and their faults, watchdogs, and the judging of a run."""
