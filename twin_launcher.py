"""The `twin` command."""


def main() -> None:
    from adapters.cli import main as run

    run()
