"""Following a real network from its readings: estimates, alarms, advice and saved state."""
