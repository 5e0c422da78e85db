"""The record of who changed what."""

import logging

from twin.servers.overrides.session import Session

log = logging.getLogger("twin.audit")


def audit(session: Session, deed: str) -> None:
    log.info("%s at %s %s", session.user.name, session.peer, deed)
