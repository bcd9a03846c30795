"""Endpoints and their keys."""

from dataclasses import asdict
from typing import Annotated, Any, Self, cast

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    StrictBool,
    StrictInt,
    StringConstraints,
    Tag,
    field_serializer,
)

from api.schemas.fields import (
    Input,
    Name,
    Output,
    Resource,
    Text,
    Time,
    without_defaults,
)
from api.schemas.times import EndTimeInput, TimeInput
from domain import endpoint as domain
from domain.endpoint import Credentials, Encryption, RetentionHours
from domain.matching import check_subscription
from domain.retry import DAY, PolicyName
from domain.signing import SignatureScheme, public_key
from domain.statuses import DisabledReason
from domain.text import check_text
from domain.urls import MASK, masked


def _not_a_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be 0, 24, 72 or 168")
    return value


Url = Annotated[
    str,
    StringConstraints(strip_whitespace=True, max_length=4096),
    AfterValidator(check_text),
    Field(examples=["https://example.com/webhooks"]),
]
Retention = Annotated[RetentionHours, BeforeValidator(_not_a_boolean)]
SuccessCodes = Annotated[
    list[Annotated[StrictInt, Field(ge=300, le=499)]],
    Field(max_length=200),
    AfterValidator(lambda codes: list(dict.fromkeys(codes))),
]
Subscription = Annotated[str, AfterValidator(check_subscription)]


class CustomRetryPolicy(Input):
    delays_seconds: list[Annotated[float, Field(strict=True, ge=0, le=30 * DAY)]] = Field(
        max_length=50, description="The delay before each retry.", examples=[[1, 2.5]]
    )
    jitter: float = Field(0, strict=True, ge=0, le=1, description="Draws from [(1-j)d, d].")


RetryPolicy = Annotated[
    Annotated[PolicyName, Tag("name")] | Annotated[CustomRetryPolicy, Tag("custom")],
    Discriminator(lambda value: "name" if isinstance(value, str) else "custom"),
]


class EndpointOptions(Input):
    """The fields that are stored just as they are given."""

    name: Name | None = Field(None, examples=["Billing"])
    subscribed_event_types: list[Subscription] = Field(
        ["*"], min_length=1, max_length=200, examples=[["invoice.*", "user.created"]]
    )
    retry_policy: RetryPolicy = "standard"
    timeout_seconds: StrictInt = Field(15, ge=1, le=60)
    max_redirects: StrictInt = Field(0, ge=0, le=10)
    max_concurrency: StrictInt = Field(20, ge=1, le=500)
    rate_limit_per_minute: StrictInt | None = Field(None, ge=1, le=1_000_000)
    signature_scheme: SignatureScheme = "standard"
    encryption: Encryption = "none"
    undelivered_payload_retention_hours: Retention = 72
    delivered_payload_retention_hours: Retention = 0
    auto_disable_after_hours: StrictInt | None = Field(120, ge=1, le=87600)
    disable_on_410: StrictBool = True
    success_status_codes: SuccessCodes = Field(
        [], description="3xx or 4xx codes that count as a success too.", examples=[[302, 409]]
    )


class EndpointPatch(EndpointOptions):
    """Only the fields that are present change."""

    model_config = ConfigDict(json_schema_extra=without_defaults)

    url: Url = ""
    enabled: StrictBool = True
    headers: dict[str, str] = Field(
        {},
        max_length=32,
        description=f"Replaces them all. The value `{MASK}` keeps a header's own.",
    )
    signing_secret: Text | None = Field(None, description="Imports a secret, with no grace period.")

    def options(self, *, only_given: bool) -> dict[str, Any]:
        names = EndpointOptions.model_fields.keys()
        return self.model_dump(include=names & self.model_fields_set if only_given else set(names))


class EndpointCreate(EndpointPatch):
    """A new endpoint. Only `url` is required."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"url": "https://example.com/webhooks", "name": "Billing"}]}
    )

    url: Url


class Endpoint(EndpointOptions, Resource):
    model_config = ConfigDict(extra="ignore")

    url: str = Field(description=f"A password shows as `{MASK}`.")
    enabled: bool
    disabled_reason: DisabledReason | None
    headers: dict[str, str] = Field(description=f"Values show as `{MASK}`.")
    public_key: str | None = Field(description="For the `ed25519` scheme.")
    failing_since: Time | None = Field(description="The first failure since the last success.")
    created_at: Time

    @field_serializer("retry_policy")
    def _as_stored(self, policy: RetryPolicy):  # type: ignore[no-untyped-def]
        return policy

    @classmethod
    def of(cls, endpoint: domain.Endpoint, credentials: Credentials, **more: str) -> Self:
        """Not validated: a newer release may have stored values that this one would refuse."""
        shown: dict[str, Any] = {
            **asdict(endpoint),
            **more,
            "url": masked(credentials.url),
            "enabled": endpoint.enabled,
            "headers": dict.fromkeys(credentials.headers, MASK),
            "public_key": public_key(credentials.signing_secret),
        }
        return cast(Self, cls.model_construct(**shown))


class CreatedEndpoint(Endpoint):
    signing_secret: str


class SigningSecret(Output):
    signing_secret: str
    public_key: str | None

    @classmethod
    def of(cls, credentials: Credentials) -> Self:
        secret = credentials.signing_secret
        return cls(signing_secret=secret, public_key=public_key(secret))


class Rotation(Input):
    grace_seconds: StrictInt = Field(
        DAY, ge=0, le=30 * DAY, description="How long the old secret goes on signing too."
    )


class RecoveryRange(Input):
    since: TimeInput | None = Field(None, description="Deliveries created at or after this time.")
    until: EndTimeInput | None = Field(None, description="And at or before this one. Default: now.")


class Recovery(Output):
    count: int = Field(description="How many failed deliveries will be replayed.")


class KeyCreate(Input):
    key_id: Text = Field(description="Sent as the JWE's `kid`.", examples=["2026-01"])
    jwk: dict[str, Any] = Field(
        description="A public RSA key of 2048 to 8192 bits.",
        examples=[{"kty": "RSA", "n": "0vx7...", "e": "AQAB"}],
    )


class EndpointKey(Resource):
    endpoint_id: str
    key_id: str
    jwk: dict[str, str]
    active: bool
    created_at: Time
