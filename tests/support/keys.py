from functools import cache

from jwcrypto.jwk import JWK


@cache
def rsa_jwk(name="first", bits=2048):
    return JWK.generate(kty="RSA", size=bits)
