"""Checking a device's token against the keys in its app. Nothing is ever fetched."""

from contextlib import suppress
from http import HTTPStatus
from typing import Any, NamedTuple

import jwt

from edgeplace.api.gateway import Gateway
from edgeplace.contract.phrases import counted
from edgeplace.gateway.errors import RequestError

# No HMAC: its key would be readable by whoever reads the app.
ALGORITHMS = (
    "EdDSA",
    *(f"{kind}{bits}" for kind in ("ES", "PS", "RS") for bits in (256, 384, 512)),
)


class Identity(NamedTuple):
    subject: str
    expires_at: float


def bearer_token(authorization: str) -> str:
    scheme, _, token = authorization.partition(" ")
    if scheme.lower() != "bearer" or not token.strip():
        raise _unauthorized("MissingToken", "send a token, as Authorization: Bearer TOKEN")
    return token.strip()


class Verifier:
    def __init__(self, settings: Gateway) -> None:
        """Raises InputError."""
        self._settings = settings
        self._keys: list[jwt.PyJWK] = []
        for key in settings.public_keys():
            # An issuer's set may also have keys for encryption, or of a kind that is new.
            with suppress(jwt.PyJWTError, ValueError, TypeError, LookupError):
                if key.get("use", "sig") == "sig":
                    self._keys.append(jwt.PyJWK(key))

    def verify(self, token: str) -> Identity:
        try:
            claims = self._claims(token)
        except jwt.ExpiredSignatureError:
            raise _unauthorized("ExpiredToken", "the token has expired") from None
        except jwt.InvalidIssuerError:
            raise _unauthorized("ForeignToken", "the token's issuer is not the app's") from None
        except jwt.InvalidAudienceError:
            raise _unauthorized("ForeignToken", "the token's audience is not the app's") from None
        except (jwt.PyJWTError, UnicodeError) as error:
            raise _unauthorized("InvalidToken", f"the token is not valid: {error}") from None
        return Identity(claims["sub"], float(claims["exp"]))

    def _claims(self, token: str) -> dict[str, Any]:
        header = jwt.get_unverified_header(token)
        if (algorithm := header.get("alg")) not in ALGORITHMS:
            message = f"the token must be signed, with one of {', '.join(ALGORITHMS)}"
            raise _unauthorized("UnsignedToken", message)
        for key in self._keys:
            is_named_otherwise = key.key_id and header.get("kid", key.key_id) != key.key_id
            if key.algorithm_name != algorithm or is_named_otherwise:
                continue
            with suppress(jwt.InvalidSignatureError):
                return jwt.decode(
                    token,
                    key,
                    [algorithm],
                    # With iat, a new token would fail if the issuer's clock were a second ahead.
                    {"require": ["exp", "sub"], "verify_iat": False},
                    issuer=[self._settings.issuer],
                    audience=self._settings.audience,
                )
        usable = counted(len(self._keys), "usable key")
        message = f"no key of the app signed the token; it has {usable}"
        raise _unauthorized("ForeignToken", message)


def _unauthorized(reason: str, message: str) -> RequestError:
    challenge = "Bearer" if reason == "MissingToken" else 'Bearer error="invalid_token"'
    return RequestError(HTTPStatus.UNAUTHORIZED, reason, message, {"WWW-Authenticate": challenge})
