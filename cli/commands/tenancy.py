"""`steadyhook organizations` and `steadyhook keys`."""

import sys
from typing import Annotated

import typer

from cli.commands.remote import Limit, Remote, Yes, listed, remote_command

organizations = typer.Typer(help="Manage organizations. Admin key only.", no_args_is_help=True)
keys = typer.Typer(help="Manage API keys.", no_args_is_help=True)


@remote_command(organizations, "create")
async def create_organization(remote: Remote, name: str) -> None:
    """Create an organization. From then on, the admin key needs --org."""
    remote.output.record(await remote.api.post("/organizations", {"name": name}))
    print("The admin key now needs --org: this ID, or `default`.", file=sys.stderr)


@remote_command(organizations, "list")
async def list_organizations(remote: Remote, limit: Limit = 100) -> None:
    """List organizations, newest first."""
    found = await remote.first("/organizations", limit)
    remote.output.table(found, ("id", "name", "created_at"), "No organizations.")


@remote_command(organizations, "delete")
async def delete_organization(remote: Remote, id: str, yes: Yes = False) -> None:
    """Revoke an organization's keys, cancel its deliveries and purge its data."""
    if not yes:
        typer.confirm(f"Delete {id} and all its data?", abort=True, err=True)
    remote.output.done(await remote.api.delete(f"/organizations/{id}"), "Deleted.")


@remote_command(keys, "create")
async def create_key(
    remote: Remote,
    name: str,
    scopes: Annotated[
        list[str],
        typer.Option("--scope", "-s", help="read, publish, write or manage, with commas."),
    ],
    all_organizations: Annotated[
        bool, typer.Option("--all-organizations", help="Let it publish in any organization.")
    ] = False,
) -> None:
    """Create an API key. It is shown this once."""
    body = {"name": name, "scopes": listed(scopes), "all_organizations": all_organizations}
    remote.output.record(await remote.api.post("/api-keys", body))


@remote_command(keys, "list")
async def list_keys(remote: Remote, limit: Limit = 100) -> None:
    """List API keys, newest first."""
    columns = ("id", "name", "scopes", "all_organizations", "created_at")
    remote.output.table(await remote.first("/api-keys", limit), columns, "No API keys yet.")


@remote_command(keys, "revoke")
async def revoke_key(remote: Remote, id: str) -> None:
    """Revoke an API key, at once."""
    remote.output.done(await remote.api.delete(f"/api-keys/{id}"), "Revoked.")
