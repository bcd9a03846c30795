"""The FastAPI application."""

from functools import cache
from importlib.metadata import version
from urllib.parse import urlsplit

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from api import errors, openapi
from api.addresses import PublicPaths
from api.console import routes as console
from api.context import AppState
from api.routes import (
    analytics,
    api_keys,
    deliveries,
    endpoint_actions,
    endpoint_keys,
    endpoints,
    events,
    export,
    health,
    members,
    notifications,
    organizations,
    publishing,
    stream,
)
from workflows.services import Services


def create_app(services: Services) -> FastAPI:
    prefix = urlsplit(services.settings.public_url or "").path
    app = FastAPIOffline(
        title="Steadyhook",
        version=version("steadyhook"),
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_oauth2_redirect_url=f"{prefix}/docs/oauth2-redirect",
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.steadyhook = AppState(services)
    app.add_middleware(PublicPaths, prefix=prefix)
    errors.install(app)
    # Routes are tried in order: publishing is the busiest, and `export.csv` is no delivery ID.
    for module in (publishing, events):
        app.include_router(module.router, prefix="/v1/webhooks")
        app.include_router(module.router, prefix="/v1", include_in_schema=False)
    for module in (
        endpoints,
        endpoint_actions,
        endpoint_keys,
        export,
        deliveries,
        analytics,
        stream,
    ):
        app.include_router(module.router, prefix="/v1/webhooks")
    for module in (notifications, organizations, members, api_keys):
        app.include_router(module.router, prefix="/v1")
    app.include_router(health.router)
    app.include_router(console.router)
    app.mount("/console", console.ConsoleFiles())
    app.openapi = cache(lambda: openapi.document(app))  # type: ignore[method-assign]
    return app
