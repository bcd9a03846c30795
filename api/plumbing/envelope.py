"""The envelope around every answer."""

from typing import Generic, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from domain.errors import SteadyhookError
from domain.text import printable

Data = TypeVar("Data")


class Output(BaseModel):
    model_config = ConfigDict(
        from_attributes=True, json_schema_serialization_defaults_required=True
    )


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
