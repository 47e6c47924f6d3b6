"""InfluxDB, fed from the history."""
