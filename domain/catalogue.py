"""The catalogue of event types, and the checks that it can ask for."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import jsonschema_rs

from domain import exact_json
from domain.errors import Invalid
from domain.event import Draft
from domain.text import printable

MAX_EXAMPLES = 10
ABOUT_THE_CATALOGUE = "The types are listed at /v1/event-types."

_LONGEST_PROBLEM = 500
# The library writes a number out in full, so a few bytes such as 3e9999 cost it milliseconds.
_MAX_EXPONENT = 400
_LONG_EXPONENT = re.compile(rb"[eE][+-]?[0-9]{3,}\s*(?:[,\]}]|\Z)")
# The default engine backtracks. This one takes linear time.
_PATTERNS = jsonschema_rs.RegexOptions()


@dataclass(slots=True)
class EventType:
    name: str
    description: str
    # JSON text: a JSON Schema, and an array of values for `data`.
    schema: str | None
    examples: str
    archived: bool
    enforce: bool
    created_at: datetime
    updated_at: datetime

    @property
    def schema_digest(self) -> bytes | None:
        return None if self.schema is None else hashlib.sha256(self.schema.encode()).digest()

    def check(self) -> None:
        schema = None if self.schema is None else Schema(self.schema)
        if not self.enforce:
            return
        if schema is None:
            raise Invalid("enforce", "needs a schema")
        for number, example in enumerate(exact_json.loads(self.examples.encode())):
            if violation := schema.violation(example, f"examples.{number}", self.name):
                raise violation

    def example(self) -> bytes | None:
        """Its first, or else its schema's."""
        examples = exact_json.loads(self.examples.encode())
        schema = exact_json.loads((self.schema or "{}").encode())
        if not examples and isinstance(schema, dict) and isinstance(schema.get("examples"), list):
            examples = schema["examples"]
        return exact_json.dumps(examples[0]).encode() if examples else None


class Schema:
    """A compiled JSON Schema. It can refer to nothing outside itself."""

    def __init__(self, text: str) -> None:
        self.size = len(text)
        schema = exact_json.without_lone_surrogates(exact_json.loads(text.encode()))
        try:
            # The mask keeps the data, which may be large or secret, out of the messages.
            self._validator = jsonschema_rs.validator_for(
                schema, offline=True, pattern_options=_PATTERNS, mask="the value"
            )
        except jsonschema_rs.ValidationError as error:
            raise _invalid_schema(error) from None
        except ValueError as error:
            raise Invalid("schema", _shown(str(error))) from None

    def violation(self, value: Any, field: str, event_type: str) -> Invalid | None:
        try:
            self._validator.validate(value)
        except jsonschema_rs.ValidationError as error:
            hint = f"The schema of {event_type} is enforced. {ABOUT_THE_CATALOGUE}"
            return Invalid(_path(field, error.instance_path), _shown(error.message), hint)
        except ValueError:
            # The library reads only UTF-8.
            if (mended := exact_json.without_lone_surrogates(value)) == value:
                raise
            return self.violation(mended, field, event_type)
        return None


@dataclass(slots=True, frozen=True)
class Checks:
    """What the catalogue demands of some events that are about to be published."""

    enforced: Mapping[str, Schema]
    # By name, what is wrong with each type that may not be published.
    refused: Mapping[str, str]

    def refusal(self, draft: Draft) -> Invalid | None:
        if problem := self.refused.get(draft.type):
            return Invalid("type", problem, ABOUT_THE_CATALOGUE)
        if (schema := self.enforced.get(draft.type)) is None:
            return None
        data = draft.parsed()
        if _LONG_EXPONENT.search(draft.data) and exact_json.has_exponent_beyond(
            _MAX_EXPONENT, data
        ):
            return Invalid(
                "data", f"has a number beyond 1e±{_MAX_EXPONENT}, which a schema cannot check"
            )
        return schema.violation(data, "data", draft.type)


NO_CHECKS = Checks({}, {})


def _invalid_schema(error: jsonschema_rs.ValidationError) -> Invalid:
    hint = None
    if error.kind.name == "$ref":
        hint = "No file or URL is ever read. Put what it refers to under $defs."
    elif error.kind.name == "format" and error.kind.value == "regex":
        hint = "Patterns run in linear time, so they can have no look-around or back-reference."
    return Invalid(_path("schema", error.instance_path), _shown(_most_specific(error)), hint)


def _most_specific(error: jsonschema_rs.ValidationError) -> str:
    """A misspelt `type` fails an `anyOf`, whose first branch lists the right spellings."""
    if isinstance(error.kind, jsonschema_rs.ValidationErrorKind.AnyOf):
        first = error.kind.context[0][0]
        if isinstance(first.kind, jsonschema_rs.ValidationErrorKind.Enum):
            return f"must be one of {', '.join(map(str, first.kind.options))}"
    return error.message


def _path(field: str, parts: Iterable[str | int]) -> str:
    return ".".join([field, *(str(part)[:80] for part in parts)])


def _shown(problem: str) -> str:
    return printable(problem.removeprefix("the value ")[:_LONGEST_PROBLEM])
