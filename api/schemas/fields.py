"""Field types and base classes that the schemas share."""

import re
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    StringConstraints,
    WithJsonSchema,
    model_validator,
)

from domain.clock import rfc3339
from domain.text import check_text
from store.rows import Page

_STARTS_WITH_DATE = re.compile(r"\d{4}-\d\d-\d\d.").match
_EARLIEST, _LATEST = datetime(1970, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)


def _looks_like_a_time(value: object) -> object:
    if not isinstance(value, str) or not _STARTS_WITH_DATE(value):
        raise ValueError("must be an RFC 3339 time, such as 2026-01-02T03:04:05Z")
    return value


def _in_range(moment: datetime) -> datetime:
    if not _EARLIEST <= moment < _LATEST:
        raise ValueError("must be between the years 1970 and 9000")
    return moment.astimezone(UTC)


Text = Annotated[str, StringConstraints(min_length=1, max_length=255), AfterValidator(check_text)]
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=255),
    AfterValidator(check_text),
]
Cursor = Annotated[str, StringConstraints(pattern=r"^[a-z]{3}_[0-9a-f]{32}$")]
TimeInput = Annotated[AwareDatetime, BeforeValidator(_looks_like_a_time), AfterValidator(_in_range)]
Time = Annotated[
    datetime,
    PlainSerializer(rfc3339, return_type=str),
    WithJsonSchema(
        {"type": "string", "format": "date-time", "examples": ["2026-01-02T03:04:05.678Z"]}
    ),
]


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Output(BaseModel):
    model_config = ConfigDict(
        from_attributes=True, json_schema_serialization_defaults_required=True
    )


class Resource(Output):
    id: str


def without_defaults(schema: dict[str, Any]) -> None:
    """For PATCH bodies: a generated client must not send a default as if it were a change."""
    for field in schema["properties"].values():
        field.pop("default", None)


class PageQuery(Input):
    limit: int = Field(25, ge=1, le=100)
    starting_after: Cursor | None = Field(None, description="The last page's `next_cursor`.")

    @property
    def page(self) -> Page:
        return Page(self.limit, self.starting_after)


class CreatedRange(Input):
    created_from: TimeInput | None = Field(None, description="Included.")
    created_to: TimeInput | None = Field(None, description="Included.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.created_from and self.created_to and self.created_to < self.created_from:
            raise ValueError("created_to must not be before created_from")
        return self
