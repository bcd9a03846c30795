"""Tables for people, and JSON for scripts. Text from the server is never treated as markup."""

import json
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cli.client import Json
from domain.text import printable

_COLOURS = {"succeeded": "green", "failed": "red", "pending": "yellow", "delivering": "cyan"}
_UNWRAPPED = 10_000


class Output:
    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self._console = Console(highlight=False)
        if not self._console.is_terminal:
            self._console.width = _UNWRAPPED

    def json(self, value: object) -> None:
        """One line for each value, so that a stream of them is JSON Lines."""
        print(json.dumps(value), flush=True)

    def record(self, item: Json) -> None:
        if self.as_json:
            self.json(item)
            return
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold", no_wrap=True)
        table.add_column(overflow="fold")
        for name, value in item.items():
            table.add_row(name, _cell(name, value))
        self._console.print(table)

    def table(self, items: Sequence[Json], columns: Sequence[str], empty: str) -> None:
        if self.as_json:
            self.json(items)
        elif not items:
            print(empty)
        else:
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for name in columns:
                # An ID is there to be copied, so the other columns give way.
                heading = name.removeprefix("last_").replace("_", " ")
                table.add_column(heading, no_wrap=name in ("id", "status"), overflow="fold")
            for item in items:
                table.add_row(*(_cell(name, item[name]) for name in columns))
            self._console.print(table)

    def line(self, item: Json, columns: Sequence[str]) -> None:
        if self.as_json:
            self.json(item)
        else:
            cells = (_cell(name, item[name]) for name in columns)
            self._console.print(Text("  ").join(cells), soft_wrap=True)

    def done(self, result: object, message: str) -> None:
        if self.as_json:
            self.json(result)
        else:
            print(printable(message))


def _cell(name: str, value: object) -> Text:
    if value is None or value in ([], {}):
        return Text("-", style="dim")
    if isinstance(value, list):
        value = ", ".join(map(str, value))
    text = value if isinstance(value, str) else json.dumps(value)
    return Text(printable(text), style=_COLOURS.get(text, "") if name == "status" else "")
