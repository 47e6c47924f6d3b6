"""One module a command, with a Typer function named `command`.

The first line of the module's docstring is its line in `twin --help`.
"""
