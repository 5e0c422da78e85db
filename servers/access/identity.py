"""Who is behind a session."""

from typing import NamedTuple

from twin.models.nodes import Role


class Identity(NamedTuple):
    name: str
    role: Role
    certificate: bytes | None = None
    password_hash: str = ""
    """As it was at the login, so that a new password ends the session."""


NOBODY = Identity("nobody", Role.VIEWER)
"""Of a session that has not been activated."""
ANONYMOUS = Identity("anonymous", Role.ENGINEER)
"""Of every session on a server without security."""
