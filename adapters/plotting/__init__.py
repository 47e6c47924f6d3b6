"""What the dashboard and the report share: the drawing of a network, and the thinning of series."""
