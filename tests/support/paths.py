"""Where the tests find their inputs."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"  # real networks and cases; tests that read it are marked `shared`
