"""The cache of compiled kernels is a short cut, and no trouble with it stops a run."""

import ast
import os
import subprocess
import sys

import pytest

from tests.support.guides import environment
from tests.support.paths import ROOT
from tests.support.processes import heeding_permissions
from twin.hydraulics.compiled.cache import sources_of

CALL = "from twin.hydraulics.elements.demands import periods; print(periods(52.0, 5.0))"


def warnings_of_a_run(cache):
    done = subprocess.run(
        [sys.executable, "-c", CALL],
        env=environment(NUMBA_CACHE_DIR=str(cache)),
        capture_output=True,
        text=True,
        preexec_fn=heeding_permissions,
    )
    assert done.stdout == "10.0\n", done.stderr
    return done.stderr


@pytest.fixture
def cache(tmp_path):
    assert "Compiling" in warnings_of_a_run(tmp_path)
    yield tmp_path
    set_mode(tmp_path, 0o755)


def set_mode(folder, mode):
    for place, _, _ in os.walk(folder):
        os.chmod(place, mode)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:500] + bytes(len(b) - 1000) + b[-500:]],
    ids=["emptied", "halved", "zeroed"],
)
def test_a_damaged_file_is_compiled_again_and_mended(cache, damage):
    for file in filter(os.path.isfile, cache.rglob("*")):
        file.write_bytes(damage(file.read_bytes()))
    assert "compiled again" in warnings_of_a_run(cache)
    assert warnings_of_a_run(cache) == ""


def test_a_full_cache_that_cannot_be_written_is_used(cache):
    set_mode(cache, 0o555)
    assert warnings_of_a_run(cache) == ""


def test_an_empty_cache_that_cannot_be_written_is_named(tmp_path):
    set_mode(tmp_path, 0o555)
    assert "cannot be written (Permission denied)" in warnings_of_a_run(tmp_path)


def test_a_kernels_key_covers_every_module_of_ours_that_its_own_imports():
    for file in (ROOT / "twin").rglob("*.py"):
        module, tree = ".".join(file.relative_to(ROOT).with_suffix("").parts), ast.parse(file.read_bytes())
        functions = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
        if not {"kernel", "inline", "allocating"} & {
            ast.unparse(d) for f in functions for d in f.decorator_list
        }:
            continue
        for source in sources_of(module).values():
            for node in ast.parse(source).body:
                named = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
                if isinstance(node, ast.ImportFrom):
                    inner = [f"{node.module}.{alias.name}" for alias in node.names]
                    named += [
                        node.module,
                        *(n for n in inner if (ROOT / f"{n.replace('.', '/')}.py").exists()),
                    ]
                ours = {name for name in named if name.partition(".")[0] in ("twin", "controllers")}
                assert ours <= sources_of(module).keys(), module
