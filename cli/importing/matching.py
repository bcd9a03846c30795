"""Finding what an earlier run has made of an object, and whether that is up to date."""

from collections.abc import Iterable

from cli.client import Json

# Each is Svix's newer name for a field, and then its older one.
_RENAMED = {"eventTypes": "filterTypes", "throttleRate": "rateLimit"}
# These cannot be null.
_EMPTY = {"description": "", "disabled": False, "archived": False, "deprecated": False}

ADOPTED = "One with this uid was here already. Its settings are replaced by the source's."
GONE = "It is gone from the source, but is still here. Delete it."


class Copies:
    """The destination's applications, or the endpoints of one."""

    def __init__(self, here: list[Json]) -> None:
        self._unclaimed = {each["id"]: each for each in here}
        self._by_old_id = {each["importedId"]: each["id"] for each in here if "importedId" in each}
        self._by_uid = {
            each["uid"]: each["id"] for each in here if each["uid"] and "importedId" not in each
        }

    def is_itself_here(self, original: Json) -> bool:
        return original["id"] in self._unclaimed

    def claim(self, original: Json) -> Json | None:
        """One that was made here by other means counts too, if it has the same uid."""
        id = self._by_old_id.get(original["id"]) or self._by_uid.get(original.get("uid"))
        return self._unclaimed.pop(id, None)

    def gone_from_source(self) -> list[Json]:
        return [each for each in self._unclaimed.values() if "importedId" in each]


def fields_of(original: Json, names: Iterable[str]) -> Json:
    fields = {name: original.get(name) or original.get(_RENAMED.get(name, "")) for name in names}
    return fields | {"importedId": original["id"]}


def changes(wanted: Json, copy: Json) -> Json:
    """As the body of a PATCH. Svix keeps its lists as sets, so their order says nothing."""

    def plain(value: object) -> object:
        return sorted(value) if value and isinstance(value, list) else value or None

    differing = [name for name, value in wanted.items() if plain(value) != plain(copy.get(name))]
    return {name: wanted[name] or _EMPTY.get(name) for name in differing}


def name_of(each: Json) -> str:
    return str(each.get("uid") or each.get("importedId") or each["id"])
