"""`steadyhook events`."""

from typing import Annotated

import typer

from cli.commands.remote import (
    EventType,
    IdempotencyKey,
    Limit,
    OnlyPayload,
    Remote,
    Since,
    Tag,
    Until,
    Yes,
    remote_command,
)

app = typer.Typer(help="Find events, and erase their payloads.", no_args_is_help=True)

_PATH = "/webhooks/events"
_COLUMNS = ("id", "type", "delivery_count", "created_at", "tags", "idempotency_key")

Id = Annotated[str, typer.Argument(help="The event's ID, evt_...")]


@remote_command(app, "list")
async def list_events(
    remote: Remote,
    tag: Tag = None,
    type: EventType = None,
    idempotency_key: IdempotencyKey = None,
    since: Since = None,
    until: Until = None,
    limit: Limit = 25,
) -> None:
    """List events, newest first, including those that no endpoint wanted."""
    filters = {"tag": tag, "type": type, "idempotency_key": idempotency_key, "deliveries": False}
    found = await remote.first(_PATH, limit, created_from=since, created_to=until, **filters)
    remote.output.table(found, _COLUMNS, "No events match.")


@remote_command(app, "show")
async def show(remote: Remote, id: Id, payload: OnlyPayload = False) -> None:
    """Show an event. `deliveries list --event` lists its deliveries."""
    if payload:
        await remote.print_payload(f"{_PATH}/{id}")
    else:
        remote.output.record(await remote.api.get(f"{_PATH}/{id}", deliveries=False))


@remote_command(app, "erase")
async def erase(remote: Remote, id: Id, yes: Yes = False) -> None:
    """Erase every copy of an event's payload, and the endpoints' answers to it."""
    if not yes:
        typer.confirm(f"Erase {id}? It can never be sent again", abort=True, err=True)
    remote.output.done(await remote.api.delete(f"{_PATH}/{id}/payload?deliveries=false"), "Erased.")
