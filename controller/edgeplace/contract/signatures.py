"""Tickets as signed tokens. Agents hold only the public key, so no node can make one."""

import jwt
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edgeplace.contract.tickets import Ticket

_ALGORITHM = "EdDSA"
_AUDIENCE = "edgeplace-agent/1"


class BadTicket(Exception):
    pass


def sign(ticket: Ticket, key: Ed25519PrivateKey) -> str:
    """It has no expiry, since edge nodes' clocks are often wrong. It ends with its run."""
    return jwt.encode(ticket._asdict() | {"aud": _AUDIENCE}, key, _ALGORITHM)


def verify(token: str, public_key_pem: str) -> Ticket:
    try:
        claims = jwt.decode(token, public_key_pem, [_ALGORITHM], audience=_AUDIENCE)
    except (jwt.InvalidTokenError, UnicodeError):
        raise BadTicket("the request has no ticket that the operator signed") from None
    return Ticket.from_claims(claims)
