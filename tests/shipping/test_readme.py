"""The README's commands work, and the manual's links lead somewhere."""

import re
import shutil
import subprocess
import sys

import twin
from tests.support.guides import environment, run_guide
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_from_a_users_network_to_a_controlled_valve(tmp_path):
    shutil.copy(ROOT / "configs/district.inp", tmp_path / "model.inp")
    unserved = ["--set=duration=10min", "--set=web=null", "--set=opcua=null", "--set=mqtt=null"]
    run_guide("README.md", tmp_path, lambda words: words + unserved * (words[0] == "serve"))
    program = re.search(r"```python\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)[1]
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment(), capture_output=True, text=True
    )
    assert "mean_abs_error_m" in done.stdout, done.stderr


def test_storing_a_snapshot_as_the_manual_shows(tmp_path):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    program = re.search(r"```python\n(.*?)```", (ROOT / "docs/formats.md").read_text("utf-8"), re.DOTALL)[1]
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment(), capture_output=True, text=True
    )
    assert done.stdout.startswith("21600.0 22."), done.stdout + done.stderr


def test_the_changelog_starts_with_this_release():
    assert re.search(r"(?m)^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"))[1] == twin.__version__


def test_the_workflow_fits_its_schema():
    schema = ["--builtin-schema", "vendor.github-workflows"]
    command = [sys.executable, "-m", "check_jsonschema", *schema, ROOT / ".github/workflows/ci.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_has_its_target_and_the_readme_lists_every_page():
    for page in [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            assert not anchor or anchor in anchors(target), (page.name, name, anchor)
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text("utf-8")] == []
