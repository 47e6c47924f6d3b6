"""What a run adds up: its volumes and scores, its envelope of pressures, and who got water."""
