"""What happens between solves: the clock, controls, events, tags and records."""
