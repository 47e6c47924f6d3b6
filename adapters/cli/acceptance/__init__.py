"""`twin test`: runs a scenario against its controller, and reports the verdicts."""
