"""The building blocks of validated input."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, StringConstraints

from domain.text import check_text

Text = Annotated[str, StringConstraints(min_length=1, max_length=255), AfterValidator(check_text)]
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=255),
    AfterValidator(check_text),
]


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid")
