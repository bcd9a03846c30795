"""Completes the generated OpenAPI document with what `plumbing.routing` does for every route."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

DESCRIPTION = """
Publish an event once; Steadyhook signs it, sends it to each subscribed endpoint, and retries.

Answers are `{"data": ..., "error": null}`, or
`{"data": null, "error": {"code", "message", "hint"}}`.
Lists are newest first. Enumerations may gain values, and objects may gain fields.

`/v1/events` is an alias of every `/v1/webhooks/events` route. The WebSocket
`/v1/webhooks/stream` sends a `Delivery` object each time one changes.
"""

_ERRORS = {
    "400": ("BAD_REQUEST", "The body is not valid JSON: it is empty."),
    "401": ("UNAUTHORIZED", "The API key is not valid."),
    "403": ("FORBIDDEN", "This key lacks the scope `write`."),
    "404": ("NOT_FOUND", "No such organization."),
    "408": ("REQUEST_TIMEOUT", "The request's body did not arrive in time."),
    "409": ("CONFLICT", "An attempt is in flight."),
    "413": ("PAYLOAD_TOO_LARGE", "The request body is over this route's limit of 16 MiB."),
    "422": ("VALIDATION_ERROR", "limit: Input should be less than or equal to 100"),
    "429": ("TOO_MANY_REQUESTS", "Too many requests are waiting."),
    "503": ("UNAVAILABLE", "Postgres is not answering."),
}
_IN_NO_ORGANIZATION = (
    *("/v1/organizations", "/v1/event-types", "/v1/trouble"),
    "/v1/webhooks/events/relay",
)
_ORGANIZATION_HEADER = {
    "name": "X-Organization-Id",
    "in": "header",
    "description": "An ID or a `uid`, for the admin key and keys with `all_organizations`. "
    "Required once there is an organization besides the default one.",
    "schema": {"type": "string"},
}


def document(app: FastAPI) -> dict[str, Any]:
    spec = get_openapi(
        title=app.title, version=app.version, description=DESCRIPTION, routes=app.routes
    )
    for path, operations in spec["paths"].items():
        if path.startswith("/v1/"):
            for method, operation in operations.items():
                _complete(path, method, operation)
    components = spec["components"]
    for replaced in ("HTTPValidationError", "ValidationError"):
        del components["schemas"][replaced]
    components["securitySchemes"] = {"apiKey": {"type": "http", "scheme": "bearer"}}
    components["responses"] = {code: _error(code, message) for code, message in _ERRORS.values()}
    return spec


def _complete(path: str, method: str, operation: dict[str, Any]) -> None:
    operation["security"] = [{"apiKey": []}]
    if not path.startswith(_IN_NO_ORGANIZATION):
        operation.setdefault("parameters", []).append(_ORGANIZATION_HEADER)
    statuses = ["401", "403", "404", "422", "429", "503"]
    statuses += ["400", "408", "413"] if "requestBody" in operation else []
    statuses += ["409"] if method in ("post", "patch") else []
    for status in sorted(statuses):
        operation["responses"][status] = {"$ref": f"#/components/responses/{_ERRORS[status][0]}"}


def _error(code: str, message: str) -> dict[str, Any]:
    others = ", `WEBHOOK_PAYLOAD_EXPIRED` or `ENDPOINT_DISABLED`" if code == "CONFLICT" else ""
    example = {"data": None, "error": {"code": code, "message": message, "hint": None}}
    content = {"schema": {"$ref": "#/components/schemas/Failure"}, "example": example}
    return {"description": f"`{code}`{others}", "content": {"application/json": content}}
