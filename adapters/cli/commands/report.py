"""Write the results of a run, test or study as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from adapters.cli.terminal import say, warn


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a run, test or study.")],
) -> None:
    """Write DIR/report.html: the answer, the plots that fit, and the inputs. It opens with no internet."""
    from adapters.outputs.files import write_text
    from adapters.report.compose import report_of
    from adapters.report.page import page

    report, file = report_of(folder), folder / "report.html"
    write_text(file, page(report))
    for doubt in report.doubts:
        warn(doubt)
    if answer := next((chapter.finding for chapter in report.chapters if chapter.finding), ""):
        say(answer.replace("\u202f", " ").replace("−", "-"))
    say(f"The report is {file} ({file.stat().st_size / 1e6:.1f} MB).")
