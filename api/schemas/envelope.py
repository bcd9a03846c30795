"""The envelope around every answer."""

from collections.abc import Callable, Sequence
from typing import Generic, Self, TypeVar

from pydantic import Field

from api.schemas.fields import Output, Resource
from domain.errors import SteadyhookError
from domain.text import printable

Data = TypeVar("Data")
Item = TypeVar("Item", bound=Resource)


class Error(Output):
    code: str = Field(examples=["VALIDATION_ERROR"])
    message: str = Field(examples=["url: must start with http:// or https://"])
    hint: str | None

    @classmethod
    def of(cls, error: SteadyhookError) -> Self:
        return cls(code=error.code, message=printable(error.message), hint=error.hint)


class Failure(Output):
    data: None = None
    error: Error


class One(Output, Generic[Data]):
    data: Data
    error: None = None


class Pagination(Output):
    limit: int
    has_more: bool
    next_cursor: str | None


class Many(Output, Generic[Data]):
    data: list[Data]
    error: None = None
    pagination: Pagination


def paged(items: Sequence[Data], limit: int, cursor_of: Callable[[Data], str]) -> Many[Data]:
    """`items` holds one more than `limit` if there is another page."""
    has_more = len(items) > limit
    cursor = cursor_of(items[limit - 1]) if has_more else None
    pagination = Pagination(limit=limit, has_more=has_more, next_cursor=cursor)
    return Many(data=list(items[:limit]), pagination=pagination)


def paged_by_id(items: Sequence[Item], limit: int) -> Many[Item]:
    return paged(items, limit, lambda item: item.id)
