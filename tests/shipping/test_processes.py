"""The suite's own children stop when they are told to, however the suite was started."""

import signal
import subprocess
import sys

import psutil
import pytest

from tests.support.guides import environment
from tests.support.processes import child
from tests.support.services import wait_for

PARENT = """
import signal, subprocess, sys
from tests.support.processes import give_children_default_signals
signal.signal(signal.SIGINT, signal.SIG_IGN)
give_children_default_signals()
print(subprocess.run([sys.executable, "-c", "import signal; signal.raise_signal(signal.SIGINT)"]).returncode)
"""


def test_a_child_of_a_background_job_heeds_sigint():
    done = subprocess.run([sys.executable, "-c", PARENT], env=environment(), capture_output=True, text=True)
    assert int(done.stdout) == -signal.SIGINT


def test_a_time_out_ends_the_child_and_what_it_started():
    with child(["sh", "-c", "sleep 600 & echo $!; wait"], stdout=subprocess.PIPE) as process:
        grandchild = psutil.Process(int(process.stdout.readline()))
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.05)
    assert process.returncode == -signal.SIGKILL
    wait_for(lambda: not grandchild.is_running() or grandchild.status() == psutil.STATUS_ZOMBIE, timeout=10)
