"""Prints the subject of each access key that the server's published keys verify, or else the fault."""

import sys

import jwt

url, *tokens = sys.argv[1:]
published = jwt.PyJWKClient(f"{url}/.well-known/jwks.json")

for token in tokens:
    key = published.get_signing_key_from_jwt(token)
    try:
        claims = jwt.decode(token, key, ["EdDSA"], issuer="twinward", options={"require": ["exp", "jti"]})
        print(claims["sub"])
    except jwt.InvalidTokenError as fault:
        print(type(fault).__name__)
