"""`steadyhook publish`."""

import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Annotated, cast

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from cli.client import Json
from cli.commands.remote import Remote, remote_command
from cli.json_text import checked, line_groups, text_pieces
from domain.errors import BadRequest, SteadyhookError
from domain.text import printable

app = typer.Typer()

_BATCH_EVENTS = 500
_BATCH_BYTES = 8 * 1024 * 1024

Line = tuple[int, bytes]


@remote_command(app, "publish")
async def publish(
    remote: Remote,
    type: Annotated[str | None, typer.Argument(help="Such as invoice.paid.")] = None,
    data: Annotated[str | None, typer.Argument(help="JSON text.")] = None,
    file: Annotated[
        Path | None,
        typer.Option("--file", "-f", exists=True, dir_okay=False, help="Read DATA from here."),
    ] = None,
    idempotency_key: Annotated[str | None, typer.Option(help="Makes a repeat harmless.")] = None,
) -> None:
    """Publish one event, or JSON Lines from standard input.

    With TYPE, each line is an event's data. Without it, each line or the file is a whole event.
    """
    if file and data is not None:
        raise typer.BadParameter("give DATA or --file, not both")
    if file:
        with file.open("rb") as stream:
            data = "".join(text_pieces(stream))
    if data is not None:
        headers = {"Idempotency-Key": idempotency_key.encode()} if idempotency_key else {}
        answer = await remote.api.envelope(
            "POST", "/events", content=_event(type, data), headers=headers
        )
        event = answer["data"]
        count = len(event["deliveries"])
        remote.output.done(event, f"Published {event['id']}. Deliveries: {count}.")
    elif sys.stdin.isatty():
        raise typer.BadParameter("give DATA, or --file, or pipe in JSON Lines")
    elif idempotency_key:
        raise typer.BadParameter(
            "needs DATA or --file; in JSON Lines, each event has its own",
            param_hint="--idempotency-key",
        )
    else:
        await _Stream(remote, type).publish(cast(BufferedIOBase, sys.stdin.buffer))


def _event(type: str | None, text: str) -> bytes:
    if type is None:
        return checked(text)
    return b'{"type":%b,"data":%b}' % (json.dumps(type).encode(), checked(text))


@dataclass
class _Stream:
    remote: Remote
    type: str | None
    accepted: int = 0
    refused: int = 0

    async def publish(self, stream: BufferedIOBase) -> None:
        columns = (TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn())
        console = Console(stderr=True)
        total = _size_of(stream)
        with Progress(
            *columns, console=console, redirect_stdout=False, disable=not console.is_terminal
        ) as progress:
            task = progress.add_task("Publishing", total=total)
            for group in line_groups(stream):
                for batch in self._batches(group):
                    await self._send(batch)
                    done = stream.tell() if total else 0
                    progress.update(task, completed=done, description=f"{self.accepted} published")
        if not self.remote.output.as_json:
            print(f"Published: {self.accepted}. Refused: {self.refused}.")
        if self.refused:
            if not self.accepted:
                print(
                    "Each line must be whole JSON. For one document, use --file.", file=sys.stderr
                )
            raise typer.Exit(1)

    def _batches(self, lines: list[tuple[int, str]]) -> Iterator[list[Line]]:
        batch: list[Line] = []
        size = 0
        for number, text in lines:
            try:
                event = _event(self.type, text)
                if len(event) > _BATCH_BYTES:
                    raise BadRequest("The line is far over the limit of 1 MiB.")
            except BadRequest as error:
                problem = {"code": error.code, "message": error.message, "hint": error.hint}
                self._report(number, {"data": None, "error": problem})
                continue
            if len(batch) == _BATCH_EVENTS or size + len(event) > _BATCH_BYTES:
                yield batch
                batch, size = [], 0
            batch.append((number, event))
            size += len(event)
        if batch:
            yield batch

    async def _send(self, batch: list[Line]) -> None:
        body = b'{"events":[%b]}' % b",".join(event for _, event in batch)
        try:
            answer = await self.remote.api.envelope("POST", "/events/batch", content=body)
        except SteadyhookError as error:
            stopped = f"Stopped at line {batch[0][0]}, with {self.accepted} published."
            raise SteadyhookError(f"{error.message} {stopped}", error.hint) from None
        for (number, _), result in zip(batch, answer["data"], strict=True):
            self._report(number, result)

    def _report(self, line: int, result: Json) -> None:
        if result["error"]:
            self.refused += 1
            print(f"Line {line}: {printable(result['error']['message'])}", file=sys.stderr)
        else:
            self.accepted += 1
        if self.remote.output.as_json:
            self.remote.output.json({"line": line} | result)


def _size_of(stream: BufferedIOBase) -> int | None:
    """Known for a redirected file, and not for a pipe."""
    if not stream.seekable():
        return None
    start, size = stream.tell(), stream.seek(0, 2)
    stream.seek(start)
    return size
