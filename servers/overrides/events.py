"""Events, and the filters by which subscribers choose them.

In asyncua OfType matches no subtype, so a client's alarm list stays empty, and an event reaches only the subscribers
of the one node that emits it.
"""

import fnmatch
import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from twin.models.errors import RefusedError
from twin.servers.overrides import limits
from twin.servers.overrides.wire import NULL, array

CONDITION_ID = ""
"""The field that holds the condition's own node: its browse path is empty."""

_Op = ua.FilterOperator
_LIKE_TO_GLOB = str.maketrans({"%": "*", "_": "?", "*": "[*]", "?": "[?]"})
_OPERATORS: dict[ua.FilterOperator, Callable[..., Any]] = {
    _Op.Equals: operator.eq,
    _Op.IsNull: lambda value: value is None,
    _Op.GreaterThan: operator.gt,
    _Op.LessThan: operator.lt,
    _Op.GreaterThanOrEqual: operator.ge,
    _Op.LessThanOrEqual: operator.le,
    _Op.Like: lambda text, like: fnmatch.fnmatchcase(text, like.replace("[^", "[!").translate(_LIKE_TO_GLOB)),
    _Op.Not: operator.not_,
    _Op.Between: lambda value, low, high: low <= value <= high,
    _Op.InList: lambda value, *choices: value in choices,
    _Op.And: lambda first, second: first and second,
    _Op.Or: lambda first, second: first or second,
    _Op.BitwiseAnd: operator.and_,
    _Op.BitwiseOr: operator.or_,
}


class Event:
    """`fields` are keyed by dotted browse path. `types` holds its type and every supertype."""

    def __init__(
        self, fields: Mapping[str, ua.Variant], types: Collection[ua.NodeId], notifiers: Collection[ua.NodeId] = ()
    ) -> None:
        self.fields, self.types, self.notifiers = fields, types, notifiers

    @cached_property
    def encoded(self) -> dict[str, bytes]:
        return {path: variant_to_binary(value) for path, value in self.fields.items()}


class EventFilter:
    def __init__(self, requested: Any) -> None:
        if not isinstance(requested, ua.EventFilter) or not requested.SelectClauses:
            raise RefusedError(ua.StatusCodes.BadEventFilterInvalid, "an event filter selects at least one field")
        self._where = requested.WhereClause.Elements or []
        terms = len(requested.SelectClauses) + sum(1 + len(each.FilterOperands or ()) for each in self._where)
        if terms > limits.FILTER_TERMS:
            raise RefusedError(ua.StatusCodes.BadEventFilterInvalid, "the filter is too large")
        if any(each.FilterOperator not in (*_OPERATORS, _Op.OfType) for each in self._where):
            raise RefusedError(ua.StatusCodes.BadMonitoredItemFilterUnsupported, "the operator is not supported")
        self._select = [_path(clause) for clause in requested.SelectClauses]

    def select(self, event: Event) -> bytes:
        return array([event.encoded.get(path, NULL) for path in self._select])

    def passes(self, event: Event) -> bool:
        # An element refers only to later ones, so going backwards works each out once.
        results: dict[int, Any] = {}
        for index, element in reversed(list(enumerate(self._where))):
            values = [_operand(each, event, results) for each in element.FilterOperands or ()]
            try:
                if element.FilterOperator == _Op.OfType:
                    results[index] = values[0] in event.types
                else:
                    results[index] = _OPERATORS[element.FilterOperator](*values)
            except (TypeError, AttributeError, IndexError):  # a field that the event lacks, or unlike operands
                results[index] = None
        return bool(results.get(0, True))


class EventHub:
    """`retained` gives the present state of each condition that belongs in an operator's list."""

    def __init__(self) -> None:
        self.subscribers: dict[ua.NodeId, set[Callable[[Event], None]]] = {}
        self.retained: Callable[[], Iterable[Event]] = tuple

    def emit(self, event: Event) -> None:
        for notifier in event.notifiers:
            for subscriber in self.subscribers.get(notifier, ()):
                subscriber(event)


def _path(clause: ua.SimpleAttributeOperand) -> str:
    return ".".join(name.Name or "" for name in clause.BrowsePath or ())


def _operand(operand: Any, event: Event, results: Mapping[int, Any]) -> Any:
    if isinstance(operand, ua.ElementOperand):
        return results.get(operand.Index)
    if isinstance(operand, ua.SimpleAttributeOperand):
        variant = event.fields.get(_path(operand))
    else:
        variant = operand.Value if isinstance(operand, ua.LiteralOperand) else None
    value = None if variant is None else variant.Value
    return value.Text if isinstance(value, ua.LocalizedText) else value
