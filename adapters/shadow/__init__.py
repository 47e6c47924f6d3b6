"""A shadow at work: its feeds, its results folder, and the advice that it may send."""
