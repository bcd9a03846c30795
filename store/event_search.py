"""Walking an organization's events, newest first, along the index that suits a filter best."""

from domain.listing import EventFilter


class EventSearch:
    """The parts of a query. Whatever the caller adds to it, it binds here too."""

    def __init__(self, organization_id: str, only: EventFilter, between: tuple[str, str]) -> None:
        self.arguments: list[object] = []
        wanted = {"idempotency_key": only.idempotency_key, "tag": only.tag, "type": only.type}
        given = {name: self.bind(value) for name, value in wanted.items() if value is not None}
        leading = next(iter(given), None)
        by_tag = leading == "tag"
        self.source = "event_tags AS found" if by_tag else "events AS found"
        self.id = "found.event_id" if by_tag else "found.id"
        # `= ANY` and the ORDER BY name one index; see `deliveries.pinned`.
        conditions = [
            f"found.organization_id = ANY (ARRAY[{self.bind(organization_id)}])",
            f"{self.id} > {self.bind(between[0])} AND {self.id} < {self.bind(between[1])}",
        ]
        for name, value in given.items():
            if name == leading:
                conditions.append(f"found.{name} = {value}")
            else:
                test = f"{value} = ANY (tags)" if name == "tag" else f"type = {value}"
                conditions.append(f"(SELECT {test} FROM events WHERE id = {self.id})")
        self.condition = " AND ".join(conditions)
        key = ["found.organization_id", *([f"found.{leading}"] if leading else []), self.id]
        self.order = ", ".join(f"{column} DESC" for column in key)

    def bind(self, value: object) -> str:
        self.arguments.append(value)
        return f"${len(self.arguments)}"
