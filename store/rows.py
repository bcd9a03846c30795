"""Between dataclasses and rows. Only names from our own code are ever written into SQL."""

from collections.abc import Collection
from dataclasses import fields
from operator import attrgetter
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


def columns(shape: "type[DataclassInstance]", table: str = "", without: str = "") -> str:
    """The select list whose rows are that dataclass's positional arguments."""
    names = [field.name for field in fields(shape) if field.name != without]
    return ", ".join(f"{table}.{name}" if table else name for name in names)


class Arrays:
    """Sends many objects in one statement, as one array per column.

    An attribute such as `circuit.failures` goes to the column `circuit_failures`.
    """

    def __init__(self, **types: str) -> None:
        self._types = {name.replace(".", "_"): type for name, type in types.items()}
        self.names = ", ".join(self._types)
        self._getters = [attrgetter(name) for name in types]

    def unnest(self, alias: str, first_parameter: int = 1) -> str:
        numbered = enumerate(self._types.values(), first_parameter)
        arrays = ", ".join(f"${number}::{type}[]" for number, type in numbered)
        return f"unnest({arrays}) AS {alias}({self.names})"

    def assignments(self, alias: str) -> str:
        return ", ".join(f"{name} = {alias}.{name}" for name in self._types if name != "id")

    def of(self, objects: Collection[object]) -> list[list[Any]]:
        return [list(map(getter, objects)) for getter in self._getters]


def placeholders(count: int) -> str:
    return ", ".join(f"${number}" for number in range(1, count + 1))
