"""A running twin: the loop, its two engines, and what takes part in each control step."""
