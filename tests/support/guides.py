"""Running the `twin` command as a user does, and the commands that a page of the docs shows."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack

from tests.support.paths import ROOT
from tests.support.processes import child

TWIN = [sys.executable, "-m", "twin_launcher"]
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
_FILE = re.compile(r"# (add to )?([\w./-]+\.\w+)\n")


def environment(**more):
    """For a `twin` process that runs this checkout's code from any folder."""
    return os.environ | {"PYTHONPATH": str(ROOT)} | more


def twin(*arguments, folder=None, status=0, env=None):
    """Run `twin` to its end, and check its exit status and that it printed no traceback."""
    command = [*TWIN, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=folder, env=env or environment(), capture_output=True, encoding="utf-8", timeout=500
    )
    said = f"twin {shlex.join(command[len(TWIN) :])}\n{done.stdout}{done.stderr}"
    assert done.returncode == status, said
    assert "Traceback" not in done.stderr, said
    return done


def run_guide(page, folder, adjust=lambda arguments: arguments):
    """Follow a page such as "docs/planner.md" in `folder`, which gets a copy of configs/.

    In `sh` blocks each `twin` line is run, and must exit with 0, or with N if it ends in `# exits N`.
    One that ends in `&` runs beside those after it. A `yaml` or `python` block whose first line is
    `# NAME` is written to that file, and one with `# add to NAME` is appended to it.
    `adjust` may change each command's arguments, for free ports or a shorter run.
    Returns the finished processes.
    """
    shutil.copytree(ROOT / "configs", folder / "configs", dirs_exist_ok=True)
    finished = []
    with ExitStack() as beside:
        for language, text in _BLOCK.findall((ROOT / page).read_text("utf-8")):
            if language in ("sh", "bash", "console"):
                for line in re.findall(r"^(?:\$ )?twin (.*)", text.replace("\\\n", " "), re.MULTILINE):
                    finished += _run_line(line, folder, adjust, beside)
            elif file := _FILE.match(text):
                (folder / file[2]).parent.mkdir(parents=True, exist_ok=True)
                with (folder / file[2]).open("a" if file[1] else "w", encoding="utf-8") as stream:
                    stream.write(text)
    assert finished, f"{page} shows no twin command"
    return finished


def _run_line(line, folder, adjust, beside):
    words, status = shlex.split(line, comments=True), re.search(r"# exits (\d)", line)
    if words[-1] == "&":
        command = [*TWIN, *map(str, adjust(words[:-1]))]
        process = beside.enter_context(child(command, cwd=folder, env=environment()))
        beside.callback(_stop, process)
        return []
    words, target = (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)
    done = twin(*adjust(words), folder=folder, status=int(status[1]) if status else 0)
    if target:
        (folder / target).write_text(done.stdout, "utf-8")
    return [done]


def _stop(process):
    assert process.poll() in (None, 0), f"{process.args} failed"
    process.terminate()
    process.wait(60)
