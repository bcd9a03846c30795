"""Asking for one page of a list, and answering with it."""

from collections.abc import Callable, Sequence
from typing import Annotated, Generic, TypeVar

from pydantic import Field, StringConstraints

from api.native.schemas.fields import Resource
from api.plumbing.envelope import Output
from domain.fields import Input
from domain.listing import Page

Data = TypeVar("Data")
Item = TypeVar("Item", bound=Resource)

Limit = Annotated[int, Field(ge=1, le=100)]
Cursor = Annotated[str, StringConstraints(pattern=r"^[a-z]{3}_[0-9a-f]{32}$")]


class PageQuery(Input):
    limit: Limit = 25
    starting_after: Cursor | None = Field(None, description="The last page's `next_cursor`.")

    @property
    def page(self) -> Page:
        return Page(self.limit, self.starting_after)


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
