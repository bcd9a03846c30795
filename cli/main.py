"""The `steadyhook` command."""

import sys

import typer

from cli.commands import deliveries, endpoints, listen, publish, server, tenancy
from domain.errors import SteadyhookError

app = typer.Typer(
    help="A self-hosted webhook delivery engine.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for commands in (server.app, publish.app, deliveries.top_level, listen.app):
    app.add_typer(commands)
app.add_typer(endpoints.app, name="endpoints")
app.add_typer(deliveries.app, name="deliveries")
app.add_typer(tenancy.organizations, name="organizations")
app.add_typer(tenancy.keys, name="keys")


def main() -> None:
    try:
        app()
    except SteadyhookError as error:
        sys.exit("\n".join(filter(None, [f"Error: {error.message}", error.hint])))
