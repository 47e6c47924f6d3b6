"""What the dashboard and the report share: plotly's script, the drawing of a network, and thinning."""
