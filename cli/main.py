"""The `steadyhook` command."""

import sys

import typer

from cli.commands import server
from domain.errors import SteadyhookError

app = typer.Typer(
    help="A self-hosted webhook delivery engine.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(server.app)


def main() -> None:
    try:
        app()
    except SteadyhookError as error:
        sys.exit("\n".join(filter(None, [f"Error: {error.message}", error.hint])))
