"""What an import has done, and what it could not carry over."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Literal

from cli.client import Json
from domain.text import printable

Kind = Literal["event_types", "applications", "endpoints"]
Result = Literal["created", "updated", "unchanged", "failed"]

_KINDS: tuple[Kind, ...] = ("event_types", "applications", "endpoints")
_RESULTS: tuple[Result, ...] = ("created", "updated", "unchanged", "failed")


@dataclass(frozen=True)
class Omission:
    # Such as "application acme, endpoint billing".
    object: str
    problem: str


@dataclass
class Report:
    dry_run: bool
    counts: Counter[tuple[Kind, Result]] = field(default_factory=Counter)
    omissions: list[Omission] = field(default_factory=list)

    @property
    def any_failed(self) -> bool:
        return any(self.counts[kind, "failed"] for kind in _KINDS)

    def count(self, kind: Kind, result: Result) -> None:
        self.counts[kind, result] += 1

    def note(self, about: str, problem: str) -> None:
        self.omissions.append(Omission(printable(about), printable(problem)))

    def fail(self, kind: Kind, about: str, problem: str) -> None:
        self.count(kind, "failed")
        self.note(about, f"Not copied: {problem}")

    def progress(self) -> str:
        totals = (sum(self.counts[kind, result] for result in _RESULTS) for kind in _KINDS)
        return "Read {:,} event types, {:,} applications and {:,} endpoints.".format(*totals)

    def as_json(self) -> Json:
        counts: Json = {
            kind: {each: self.counts[kind, each] for each in _RESULTS} for kind in _KINDS
        }
        return {
            "dry_run": self.dry_run,
            **counts,
            "not_carried_over": [*map(asdict, self.omissions)],
        }

    def as_text(self) -> str:
        lines = ["A dry run: nothing was written. This is what a real one would do."] * self.dry_run
        for kind in _KINDS:
            counts = ", ".join(f"{self.counts[kind, each]:,} {each}" for each in _RESULTS)
            lines.append(f"{kind.replace('_', ' ').capitalize()}: {counts}.")
        if self.omissions:
            lines += ["", "Not carried over, or to be checked:"]
            lines += [f"  {each.object}: {each.problem}" for each in self.omissions]
        return "\n".join([*lines, "", "Messages, attempts and portal links are never copied."])
