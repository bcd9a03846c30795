"""`steadyhook endpoints`."""

import json
from collections.abc import Callable
from typing import Annotated

import typer

from cli.client import Json, given
from cli.commands.remote import Limit, Remote, Yes, listed, remote_command

app = typer.Typer(help="Register and manage endpoints.", no_args_is_help=True)

_PATH = "/webhooks/endpoints"
_COLUMNS = ("id", "enabled", "circuit", "url", "name", "subscribed_event_types")


def _json_or_text(text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:
        return text


_TEXTS = ("name", "signing_secret")
_LISTS: dict[str, Callable[[str], object]] = {
    "subscribed_event_types": str,
    "success_status_codes": _json_or_text,
}

Id = Annotated[str, typer.Argument(help="The endpoint's ID, whe_...")]
Name = Annotated[str | None, typer.Option(help="A label for people.")]
Types = Annotated[
    list[str] | None,
    typer.Option("--type", "-t", help="Event types such as a.paid,b.*. Repeatable."),
]
Headers = Annotated[
    list[str] | None, typer.Option("--header", "-H", help="'Name: value'. Repeatable.")
]
Fields = Annotated[
    list[str] | None,
    typer.Option("--set", help="Any other field, such as max_concurrency=5. Repeatable."),
]


def _body(name: Name, types: Types, headers: Headers, fields: Fields) -> Json:
    body = given({"name": name, "subscribed_event_types": listed(types) or None})
    if headers:
        body["headers"] = dict(_split(header, ":", "--header") for header in headers)
    for field, text in (_split(each, "=", "--set") for each in fields or ()):
        body[field] = _value(field, text)
    return body


def _value(field: str, text: str) -> object:
    """JSON if it is that, except where the field says what was meant."""
    if field in _LISTS and not text.startswith("["):
        return [_LISTS[field](word) for word in listed([text]) if word]
    if field in _TEXTS and not text.startswith('"') and text != "null":
        return text  # A secret of digits is no number.
    return _json_or_text(text)


def _split(text: str, separator: str, flag: str) -> tuple[str, str]:
    name, found, value = text.partition(separator)
    if not found:
        raise typer.BadParameter(f"needs a name, `{separator}` and a value", param_hint=flag)
    return name.strip(), value.strip()


@remote_command(app, "create")
async def create(
    remote: Remote,
    url: Annotated[str, typer.Argument(help="Where it receives webhooks.")],
    name: Name = None,
    types: Types = None,
    headers: Headers = None,
    fields: Fields = None,
) -> None:
    """Register an endpoint, and show its signing secret."""
    body = _body(name, types, headers, fields) | {"url": url}
    remote.output.record(await remote.api.post(_PATH, body))


@remote_command(app, "list")
async def list_endpoints(remote: Remote, limit: Limit = 100) -> None:
    """List endpoints, newest first."""
    empty = "No endpoints yet. Add one with: steadyhook endpoints create URL"
    remote.output.table(await remote.first(_PATH, limit), _COLUMNS, empty)


@remote_command(app, "show")
async def show(remote: Remote, id: Id) -> None:
    """Show one endpoint."""
    remote.output.record(await remote.api.get(f"{_PATH}/{id}"))


@remote_command(app, "update")
async def update(
    remote: Remote,
    id: Id,
    url: Annotated[str | None, typer.Option(help="Where it receives webhooks.")] = None,
    name: Name = None,
    types: Types = None,
    headers: Headers = None,
    fields: Fields = None,
) -> None:
    """Change an endpoint. Types and headers replace the whole list."""
    body = _body(name, types, headers, fields) | given({"url": url})
    if not body:
        raise typer.BadParameter("give something to change; --help lists the options")
    remote.output.record(await remote.api.patch(f"{_PATH}/{id}", body))


@remote_command(app, "enable")
async def enable(remote: Remote, id: Id) -> None:
    """Enable an endpoint. This sends nothing by itself."""
    endpoint = await remote.api.patch(f"{_PATH}/{id}", {"enabled": True})
    remote.output.done(endpoint, f"Enabled. To send what it missed: steadyhook recover {id}")


@remote_command(app, "disable")
async def disable(remote: Remote, id: Id) -> None:
    """Disable an endpoint, and fail its pending deliveries."""
    remote.output.done(await remote.api.patch(f"{_PATH}/{id}", {"enabled": False}), "Disabled.")


@remote_command(app, "delete")
async def delete(remote: Remote, id: Id, yes: Yes = False) -> None:
    """Delete an endpoint. Its deliveries stay readable."""
    if not yes:
        typer.confirm(f"Delete {id}? Its deliveries can never be replayed", abort=True, err=True)
    remote.output.done(await remote.api.delete(f"{_PATH}/{id}"), "Deleted.")


@remote_command(app, "test")
async def send_test(remote: Remote, id: Id) -> None:
    """Send one test request now. Exits with 1 if it fails."""
    attempt = await remote.api.post(f"{_PATH}/{id}/test")
    remote.output.record(attempt)
    if attempt["error_type"]:
        raise typer.Exit(1)


@remote_command(app, "secret")
async def reveal(remote: Remote, id: Id) -> None:
    """Show the signing secret."""
    secret = await remote.api.post(f"{_PATH}/{id}/signing-secret/reveal")
    remote.output.done(secret, secret["signing_secret"])


@remote_command(app, "rotate")
async def rotate(
    remote: Remote,
    id: Id,
    grace_seconds: Annotated[int, typer.Option(help="How long the old secret signs too.")] = 86400,
) -> None:
    """Replace the signing secret, and show the new one."""
    body = {"grace_seconds": grace_seconds}
    secret = await remote.api.post(f"{_PATH}/{id}/signing-secret/rotate", body)
    remote.output.done(secret, secret["signing_secret"])
