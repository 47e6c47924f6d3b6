"""`python -m benchmarks [TOPIC...]` prints each topic's figures. It exits with 1 if one misses its floor."""

import argparse
import os
import platform
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Figure
from tests.support.paths import SHARED

_ROW = "  {:<58} {:>12} {:>26} {:>7} {:>12}  {}"


def topics() -> list[str]:
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [file.stem for file in files if "\ndef measure(" in file.read_text("utf-8")]


def row(figure: Figure) -> str:
    def amount(value: float) -> str:
        return f"{value:.{3 if abs(value) < 1000 else 6}g} {figure.unit}".strip()

    bounds = []
    if figure.floor is not None:
        bounds.append(f">= {amount(figure.floor) if figure.peer is None else f'{figure.floor:g}x'}")
    if figure.limit is not None:
        bounds.append(f"<= {amount(figure.limit)}")
    peer = "" if figure.peer is None else f"{figure.peer_name} {amount(figure.peer)}"
    ratio = "" if figure.ratio is None else f"{figure.ratio:.2f}x"
    verdict = "" if not bounds else "ok" if figure.met else "MISSED"
    return _ROW.format(figure.name, amount(figure.value), peer, ratio, ", ".join(bounds), verdict).rstrip()


def run_topic(name: str) -> bool:
    """Print the topic's figures, and tell whether all were met."""
    module, started, met = import_module(f"benchmarks.{name}"), time.monotonic(), True
    print(f"{name}: {(module.__doc__ or '').partition(chr(10))[0]}", flush=True)
    if getattr(module, "NEEDS_SHARED", False) and not (SHARED / "networks").is_dir():
        print("  not run: it reads the networks in ../shared")
        return True
    try:
        for figure in module.measure():
            print(row(figure), flush=True)
            met &= figure.met
    except Exception:
        traceback.print_exc()
        met = False
    print(f"  ({time.monotonic() - started:.0f} s)")
    return met


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("topic", nargs="*", help=f"any of {', '.join(topics())}; default: all")
    chosen = parser.parse_args().topic or topics()
    if unknown := set(chosen) - set(topics()):
        parser.error(f"there is no topic {', '.join(unknown)}. The topics are {', '.join(topics())}.")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(_ROW.format("", "figure", "peer", "ratio", "floor", ""))
    return int(sum(not run_topic(name) for name in chosen) > 0)


if __name__ == "__main__":
    sys.exit(main())
