"""The catalogue of event types, and the checks that it can ask for."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from domain import exact_json
from domain.errors import Invalid
from domain.event import Draft
from domain.json_schema import Schema

MAX_EXAMPLES = 10
ABOUT_THE_CATALOGUE = "The types are listed at /v1/event-types."

# The library writes a number out in full, so a few bytes such as 3e9999 cost it milliseconds.
_MAX_EXPONENT = 400
_LONG_EXPONENT = re.compile(rb"[eE][+-]?[0-9]{3,}\s*(?:[,\]}]|\Z)")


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
            if violation := schema.violation(example, f"examples.{number}"):
                raise Invalid(*violation, "With enforce, each example must fit the schema.")

    def example(self) -> bytes | None:
        """Its first, or else its schema's."""
        examples = exact_json.loads(self.examples.encode())
        schema = exact_json.loads((self.schema or "{}").encode())
        if not examples and isinstance(schema, dict) and isinstance(schema.get("examples"), list):
            examples = schema["examples"]
        return exact_json.dumps(examples[0]).encode() if examples else None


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
        if violation := schema.violation(data, "data"):
            hint = f"The schema of {draft.type} is enforced. {ABOUT_THE_CATALOGUE}"
            return Invalid(*violation, hint)
        return None


NO_CHECKS = Checks({}, {})
