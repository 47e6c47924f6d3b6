"""The checks that come with each release's samples in ../shared/released."""

import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.support.guides import environment
from tests.support.paths import SHARED


@pytest.mark.shared
@pytest.mark.parametrize("release", ["ed32d0e"])
def test_every_case_passes(release):
    twin = shutil.which("twin", path=sysconfig.get_path("scripts"))
    command = [sys.executable, SHARED / "released" / release / "check.py", twin]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert sum(line.startswith("ok ") for line in done.stdout.splitlines()) >= 16
