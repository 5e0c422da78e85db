"""Variables that are worked out when somebody looks, so that a node which nobody reads costs nothing."""

from collections.abc import Callable
from datetime import UTC
from typing import Any

from asyncua import ua
from asyncua.server.internal_server import InternalServer


class LiveValue:
    """`current` gives the value and its status; `since` gives the POSIX time from which they hold."""

    def __init__(
        self,
        server: InternalServer,
        node: ua.NodeId,
        variant_type: ua.VariantType,
        current: Callable[[], tuple[Any, int]],
        since: Callable[[], float],
    ) -> None:
        self._variant_type, self._current, self._since = variant_type, current, since
        self._pushed: tuple[Any, int] | None = None
        self.subscribers = server.aspace[node].attributes[ua.AttributeIds.Value].datachange_callbacks
        server.aspace.set_attribute_value_callback(node, ua.AttributeIds.Value, self._read)

    async def push(self) -> None:
        """Tell the subscribers, if there is news."""
        current = self._current()
        if current != self._pushed:
            self._pushed = current
            value = self._data_value(*current)
            for handle, subscriber in list(self.subscribers.items()):
                if handle in self.subscribers:
                    await subscriber(handle, value)

    def _read(self, node: ua.NodeId, attribute: ua.AttributeIds) -> ua.DataValue:
        self._pushed = None  # a new subscriber starts from this value, not from the last one pushed
        return self._data_value(*self._current())

    def _data_value(self, value: Any, status: int) -> ua.DataValue:
        return ua.DataValue(
            ua.Variant() if value is None else ua.Variant(value, self._variant_type),
            ua.StatusCode(ua.UInt32(status)),
            SourceTimestamp=ua.DateTime.fromtimestamp(self._since(), UTC),
            ServerTimestamp=ua.DateTime.now(UTC),
        )
