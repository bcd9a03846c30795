"""Who is calling, by bearer key or console cookie, and in which organization."""

import hmac
import secrets
from datetime import timedelta

from starlette.requests import HTTPConnection

from api.addresses import is_from_our_page
from domain.access import ApiKey, Caller, token_hash
from domain.errors import Forbidden, Invalid, NotFound, Unauthorized
from store import api_keys, organizations
from store.batching import Batcher
from workflows.services import Services

SESSION_COOKIE = "steadyhook_session"
SESSION_LIFETIME = timedelta(hours=12)
_SAFE_METHODS = ("GET", "HEAD")


class Authenticator:
    """Nothing is cached, so a revoked key fails at once. Concurrent look-ups share a query."""

    def __init__(self, services: Services) -> None:
        self._database, self._clock = services.database, services.clock
        self._admin_hash = token_hash(services.settings.require("admin_key"))
        self._public_url = services.settings.public_url
        self._keys = Batcher(self._find_keys)
        self._organizations = Batcher(self._find_organizations)

    async def caller(self, connection: HTTPConnection) -> Caller:
        if header := connection.headers.get("authorization"):
            scheme, _, token = header.partition(" ")
            if scheme.lower() == "bearer" and (caller := await self.key_holder(token.strip())):
                return caller
            raise Unauthorized("The API key is not valid.", "Send `Authorization: Bearer <key>`.")
        if token := connection.cookies.get(SESSION_COOKIE, ""):
            if caller := await self.session_holder(token):
                self._check_not_forged(connection, token)
                return caller
            raise Unauthorized("The session has ended.", "Sign in again.")
        raise Unauthorized("No API key was sent.", "Send `Authorization: Bearer <key>`.")

    async def key_holder(self, token: str) -> Caller | None:
        digest = token_hash(token)
        if hmac.compare_digest(digest, self._admin_hash):
            return Caller(None)
        key = await self._keys.submit(digest)
        return Caller(key) if key else None

    async def organization_id(self, caller: Caller, named: str | None) -> str:
        if own := caller.own_organization_id:
            if named not in (None, own):
                raise NotFound("organization")
            return own
        if found := await self._organizations.submit(named):
            return found
        if named is not None:
            raise NotFound("organization")
        raise Invalid(
            "X-Organization-Id",
            "is required with this key once there is an organization besides the default one",
            "Organizations are listed at /v1/organizations.",
        )

    async def open_session(self, caller: Caller) -> str:
        token = "shs_" + secrets.token_urlsafe(32)
        async with self._database.session() as session:
            expires_at = self._clock() + SESSION_LIFETIME
            await api_keys.open_session(session, self._derive("session", token), caller, expires_at)
        return token

    async def session_holder(self, token: str) -> Caller | None:
        async with self._database.session() as session:
            digest = self._derive("session", token)
            return await api_keys.session_caller(session, digest, self._clock())

    async def close_session(self, token: str) -> None:
        async with self._database.session() as session:
            await api_keys.close_session(session, self._derive("session", token))

    def csrf_token(self, session_token: str) -> str:
        return self._derive("csrf", session_token).hex()

    def _derive(self, purpose: str, token: str) -> bytes:
        # Keyed by the admin key, so changing that key ends every session.
        return hmac.digest(self._admin_hash, purpose.encode() + token_hash(token), "sha256")

    def _check_not_forged(self, connection: HTTPConnection, token: str) -> None:
        """A browser attaches the cookie to requests from any page, which cannot know the token."""
        if connection.scope["type"] == "websocket":
            # A browser's WebSocket cannot send headers, but does say which page opened it.
            genuine = is_from_our_page(connection, self._public_url)
        else:
            sent = connection.headers.get("x-csrf-token", "").encode()
            genuine = connection.scope["method"] in _SAFE_METHODS or hmac.compare_digest(
                sent, self.csrf_token(token).encode()
            )
        if not genuine:
            raise Forbidden("The request did not come from the console.", "Reload the page.")

    async def _find_keys(self, hashes: list[bytes]) -> list[ApiKey | None]:
        async with self._database.session() as session:
            return await api_keys.by_hash(session, hashes)

    async def _find_organizations(self, names: list[str | None]) -> list[str | None]:
        async with self._database.session() as session:
            return await organizations.resolve(session, names)
