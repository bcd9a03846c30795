"""Figures, and the table that compares them."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

Figures = dict[str, float]


@dataclass(frozen=True)
class Row:
    """`ours` and `against` name figures. Without `against`, the bounds apply to ours itself."""

    label: str
    ours: str
    against: str | None = None
    at_least: float | None = None
    at_most: float | None = None

    def markdown(self, figures: Figures) -> str:
        ours, against = figures[self.ours], figures[self.against] if self.against else None
        judged = ours if against is None else ours / against
        target = ""
        if self.at_least is not None:
            target = f"≥ {self.at_least:g}" + ("" if judged >= self.at_least else ", **missed**")
        if self.at_most is not None:
            target = f"≤ {self.at_most:g}" + ("" if judged <= self.at_most else ", **missed**")
        comparison = ["", ""] if against is None else [_rounded(against), f"{judged:.2f}"]
        return "| " + " | ".join([self.label, _rounded(ours), *comparison, target]) + " |"


@dataclass(frozen=True)
class Section:
    measure: Callable[[], Awaitable[Figures]]
    rows: Sequence[Row]


HEADER = "| Measure | Ours | Against | Ratio | Target |\n|---|--:|--:|--:|---|"


def _rounded(value: float) -> str:
    if value >= 100 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:.1f}" if value >= 2 else f"{value:.2f}"
