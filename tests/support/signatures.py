from base64 import b64decode

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey


def verifies_v1a(public_key, request):
    """Raises if the request's one `v1a` signature is wrong."""
    signatures = request.headers["webhook-signature"].split()
    (signature,) = [each[4:] for each in signatures if each.startswith("v1a,")]
    key = Ed25519PublicKey.from_public_bytes(b64decode(public_key.removeprefix("whpk_")))
    content = f"{request.id}.{request.headers['webhook-timestamp']}.".encode() + request.body
    key.verify(b64decode(signature), content)
    return True
