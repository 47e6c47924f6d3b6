"""`python -m tools.surge_plots` draws the figure of docs/transients.md from the example scenarios."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

import twin
from twin.scenario.loading import vary

ROOT = Path(__file__).parents[1]
_VESSEL = {"transient.air_vessels": {"delivery": {"air": 1.5, "throttle": 0.002}}}
# The node, and the changes to the scenario, of each curve
_PANELS: dict[str, dict[str, tuple[str, dict[str, Any]]]] = {
    "valve-slam": {"inlet": ("inlet", {}), "outlet": ("outlet", {})},
    "pump-trip": {"knee": ("knee", {}), "knee, with an air vessel": ("knee", _VESSEL)},
    "hunting-pilot": {"outlet": ("outlet", {})},
}

if __name__ == "__main__":
    figure, panels = plt.subplots(len(_PANELS), figsize=(8, 7.5), layout="constrained")
    for panel, (name, curves) in zip(panels, _PANELS.items(), strict=True):
        scenario = twin.load(ROOT / f"configs/surge/{name}.yaml")
        for label, (node, changes) in curves.items():
            result = twin.run(vary(scenario, changes))
            panel.plot(result.time, result[f"node.{node}.pressure"], label=label, linewidth=1)
        panel.set(title=f"{name}.yaml", xlabel="time (s)", ylabel="pressure (m)")
        panel.legend(loc="upper right")
    figure.savefig(ROOT / "docs/transients.png", dpi=90)
