"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated

import typer

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A scenario (YAML) or an EPANET INP file.", show_default=False)
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The folder for the results. Default: out/NAME, after FILE."),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override one key, as in --set duration=24h. Repeatable."
    ),
]


def out_folder(out: Path | None, file: Path) -> Path:
    """The folder that --out names, or else the default one for this scenario file."""
    if out is not None:
        return out
    return Path("out", (file.stem == "scenario" and file.absolute().parent.name) or file.stem)
