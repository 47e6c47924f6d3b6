"""The `twin` command, also run as `python -m twin_launcher`.

It stands outside the three packages, so that it can tell when a module of the user's hides one of them.
"""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

_OWN_FILES = {"twin": "scenario/tags.py", "controllers": "registry.py", "adapters": "cli/exits.py"}
_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def use_one_blas_thread() -> None:
    """Call this before NumPy is imported. A number that the user has set stands.

    The matrices are too small to gain from threads, which spin while they wait for each other: beside other
    work they slow the shadow several times over.
    """
    for name in _THREADS:
        os.environ.setdefault(name, "1")


def main() -> None:
    use_one_blas_thread()
    for package, own_file in _OWN_FILES.items():
        spec = find_spec(package)
        found = Path(spec.origin) if spec and spec.origin else None
        if found and not (found.name == "__init__.py" and (found.parent / own_file).is_file()):
            place = found.parent if found.name == "__init__.py" else found
            print(
                f"error: {place} hides prvtwin's own `{package}` package. Rename it, take its folder off "
                "PYTHONPATH, or install prvtwin in an environment of its own.",
                file=sys.stderr,
            )
            sys.exit(2)

    from adapters.cli import main as run

    run()


if __name__ == "__main__":
    main()
