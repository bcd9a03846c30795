from datetime import UTC, datetime, timedelta
from functools import cache

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)
from jwcrypto.jwk import JWK


@cache
def rsa_jwk(name="first", bits=2048):
    return JWK.generate(kty="RSA", size=bits)


def with_rsa_key(ca, bits):
    """An endpoint's client certificate and key from a trustme CA, which makes no large ones."""
    key, now = rsa.generate_private_key(65537, bits), datetime.now(UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=x509.load_pem_x509_certificate(ca.cert_pem.bytes()).subject,
        subject_name=x509.Name.from_rfc4514_string("CN=large"),
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=1),
        not_valid_after=now + timedelta(days=1),
    ).sign(load_pem_private_key(ca.private_key_pem.bytes(), None), SHA256())
    return {
        "client_certificate": certificate.public_bytes(Encoding.PEM).decode(),
        "client_key": key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode(),
    }
