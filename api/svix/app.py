"""Mounting the API, with errors, CORS and an OpenAPI document of its own."""

import json
from functools import cache

from fastapi import FastAPI, Response
from starlette.middleware.cors import CORSMiddleware

from api.plumbing import errors
from api.svix import openapi
from api.svix.errors import error_response, not_implemented
from api.svix.routes import (
    applications,
    attempts,
    endpoint_credentials,
    endpoints,
    event_types,
    health,
    messages,
    portal,
    recoveries,
)

BASE = "/api/v1"


def mount(parent: FastAPI, public_path: str) -> None:
    app = FastAPI(
        openapi_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state = parent.state
    errors.install(app, error_response)
    # Routes are tried in order, and creating a message is the busiest.
    for module in (messages, applications, endpoints, endpoint_credentials, attempts):
        app.include_router(module.router)
    for module in (recoveries, event_types, portal, health):
        app.include_router(module.router)
    document = cache(lambda: json.dumps(openapi.document(app, parent.version, BASE, public_path)))

    @app.get("/openapi.json", include_in_schema=False)
    async def get_openapi() -> Response:
        return Response(document(), media_type="application/json")

    # Any page may call it, because no cookie is ever accepted here.
    anyone = CORSMiddleware(
        app,
        allow_origins=["*"],
        allow_methods=["*"],
        allow_headers=["*"],
        expose_headers=["Retry-After"],
    )
    parent.mount(BASE, anyone, name="svix")
    parent.mount(f"/ingest{BASE}", not_implemented())
