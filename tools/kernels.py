"""`python -m tools.kernels` compiles the solver's kernels into the cache, by running the district."""

from pathlib import Path

import twin

if __name__ == "__main__":
    twin.run(twin.load(Path(__file__).parents[1] / "configs/district.yaml", duration="1h"))
