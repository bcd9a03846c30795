"""Field types and base classes that the schemas share."""

from datetime import datetime
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    SkipValidation,
    StringConstraints,
    WithJsonSchema,
    model_validator,
)

from api.schemas.times import EndTimeInput, TimeInput
from domain.clock import rfc3339
from domain.text import check_text
from store.rows import Page

Value = TypeVar("Value")

Text = Annotated[str, StringConstraints(min_length=1, max_length=255), AfterValidator(check_text)]
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=255),
    AfterValidator(check_text),
]
Cursor = Annotated[str, StringConstraints(pattern=r"^[a-z]{3}_[0-9a-f]{32}$")]
# A stored value of an enumeration. During a rolling upgrade, it may be one of a newer release's.
Open = Annotated[Value, SkipValidation]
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
    created_to: EndTimeInput | None = Field(None, description="Included.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.created_from and self.created_to and self.created_to < self.created_from:
            raise ValueError("created_to must not be before created_from")
        return self
