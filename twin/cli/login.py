"""How a client command reaches its server."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from twin.clients.connection import Connector


@dataclass
class LoginOptions:
    def connector(self, url: str) -> "Connector":
        from twin.clients.connection import connect

        return partial(connect, url)
