"""From a server's settings to its certificate and its gate."""

import logging
import os
from datetime import UTC, datetime

from twin.local.certificates import Credentials, alternative_names, host_entry, own_credentials
from twin.models.errors import InputError
from twin.servers.access.gate import Gate
from twin.servers.access.users import Users
from twin.servers.config import ServerTable
from twin.servers.network import is_loopback

log = logging.getLogger(__name__)

LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
EVERY_ADDRESS = ("0.0.0.0", "::")


def prepare_security(server: ServerTable) -> tuple[Credentials, Gate] | None:
    """None for a server that anybody may use."""
    if not server.secure:
        if not is_loopback(server.host) and not server.insecure:
            raise InputError(
                f"on {server.host} anybody on the network could move the plant; "
                "add --secure to ask for a login, or --insecure to allow that"
            )
        if server.data_dir and os.path.lexists(Users(server.data_dir).path):
            log.warning("%s has users, but without --secure nobody is asked to log in", server.data_dir)
        return None

    if server.data_dir is None:
        raise InputError("--secure needs a folder for its users and certificates; add --data-dir DIR")
    gate, folder = Gate(server.data_dir), server.data_dir / "pki" / "own"
    if not gate.users.read():
        raise InputError(
            f"--secure needs a user; add one with: twin users add NAME --role engineer --data-dir {server.data_dir}"
        )
    hosts = [host for host in (server.host, *server.certificate_names) if host not in EVERY_ADDRESS]
    credentials = own_credentials(folder, "server", (*hosts, *LOOPBACK_NAMES))
    missing = [host for host in hosts if host_entry(host) not in alternative_names(credentials.certificate)]
    if missing or credentials.certificate.not_valid_after_utc < datetime.now(UTC):
        fault = f"does not name {', '.join(missing)}" if missing else "has expired"
        log.warning("the server's certificate %s; delete %s to have a new one made", fault, folder)
    return credentials, gate
