"""Signing secrets and the Standard Webhooks signature headers."""

import hmac
import secrets
from base64 import b64decode, b64encode
from collections.abc import Sequence
from typing import Literal

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from domain.errors import Invalid

SignatureScheme = Literal["standard", "ed25519", "hmac_hex"]

_SHARED, _PRIVATE = "whsec_", "whsk_"


def _prefix(scheme: SignatureScheme) -> str:
    return _PRIVATE if scheme == "ed25519" else _SHARED


def _key_bytes(secret: str) -> bytes:
    encoded = secret.partition("_")[2]
    return b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)


def _private_key(secret: str) -> Ed25519PrivateKey:
    # Some tools export the seed followed by the public key.
    return Ed25519PrivateKey.from_private_bytes(_key_bytes(secret)[:32])


def new_secret(scheme: SignatureScheme) -> str:
    return _prefix(scheme) + b64encode(secrets.token_bytes(32)).decode()


def suits(scheme: SignatureScheme, secret: str) -> bool:
    return secret.startswith(_prefix(scheme))


def check_secret(scheme: SignatureScheme, secret: str) -> str:
    sizes, wording = ((32, 64), "32") if scheme == "ed25519" else (range(16, 129), "16 to 128")
    try:
        if suits(scheme, secret) and len(_key_bytes(secret)) in sizes:
            return secret
    except ValueError:
        pass
    raise Invalid("signing_secret", f"must be {_prefix(scheme)} and then {wording} bytes in base64")


def public_key(secret: str) -> str | None:
    if not secret.startswith(_PRIVATE):
        return None
    return "whpk_" + b64encode(_private_key(secret).public_key().public_bytes_raw()).decode()


def signature_headers(
    scheme: SignatureScheme, oldest_first: Sequence[str], id: str, timestamp: int, body: bytes
) -> dict[str, str]:
    content = f"{id}.{timestamp}.".encode() + body
    headers = {
        "Webhook-Id": id,
        "Webhook-Timestamp": str(timestamp),
        "Webhook-Signature": " ".join(_sign(secret, content) for secret in reversed(oldest_first)),
    }
    if scheme == "hmac_hex":
        # This header holds one value, so it serves receivers that have not switched yet.
        headers["X-Webhook-Signature"] = hmac.digest(oldest_first[0].encode(), body, "sha256").hex()
    return headers


def _sign(secret: str, content: bytes) -> str:
    if secret.startswith(_PRIVATE):
        return "v1a," + b64encode(_private_key(secret).sign(content)).decode()
    return "v1," + b64encode(hmac.digest(_key_bytes(secret), content, "sha256")).decode()
