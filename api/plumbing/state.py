"""What all the requests of one process share."""

import asyncio

from starlette.requests import HTTPConnection

from operations.authentication import Authenticator
from operations.resources import Resources


class AppState:
    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self.auth = Authenticator(resources)
        self.scraping = asyncio.Lock()


def state_of(connection: HTTPConnection) -> AppState:
    state: AppState = connection.app.state.steadyhook
    return state
