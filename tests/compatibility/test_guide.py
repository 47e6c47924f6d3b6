from tests.support.guides import run_guide


def test_the_commands_of_the_page_run(tmp_path):
    check, _ = run_guide("docs/compatibility.md", tmp_path)
    assert "No problems found" in check.stdout
    assert (tmp_path / "out/district/series.csv").exists()
