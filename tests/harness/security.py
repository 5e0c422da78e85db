"""A data directory that is ready for a secure server."""

from dataclasses import replace

import pytest

from twin.clients.login import Login
from twin.local.certificates import own_credentials
from twin.servers.access import users
from twin.servers.access.trust import TrustList

ROLES = ("viewer", "operator", "engineer")


def password_of(user):
    return f"pässword of {user}"


def add_users(data_dir, **roles):
    """Their hashes are cheap, to keep the tests quick."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(users, "COST", (16, 1, 1))
        for name, role in roles.items():
            users.Users(data_dir).add(name, role, password_of(name))


def new_client(folder):
    """Gives a function from a user's name to a login, with a certificate that nobody trusts yet."""
    login = Login("", "", *own_credentials(folder, "client"), folder / "known")
    return lambda user: replace(login, user=user, password=password_of(user))


def prepare(data_dir, client_dir):
    """A user named after each role, and a trusted client."""
    add_users(data_dir, **{role: role for role in ROLES})
    as_user = new_client(client_dir)
    TrustList(data_dir).add(as_user("").certificate)
    return as_user
