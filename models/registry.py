"""Things that are found by name: our own, and those that other packages add through an entry-point group."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib import metadata
from pkgutil import resolve_name
from typing import Generic, TypeVar

from twin.models.errors import InputError

T = TypeVar("T")


class Registry(Mapping[str, T], Generic[T]):
    """An entry is the thing itself, or "module:name" for one that loads on first use. Ours cannot be replaced."""

    def __init__(self, group: str, own: Mapping[str, T | str], kind: type, subclass: bool = False) -> None:
        """What a package adds must be an instance of `kind`, or with `subclass` a class derived from it."""
        self._group, self._entries, self._kind, self._subclass = group, dict(own), kind, subclass

    def __getitem__(self, name: str) -> T:
        if name not in self._entries:
            self._entries[name] = self._load(self._added[name])
        entry = self._entries[name]
        found: T = resolve_name(entry) if isinstance(entry, str) else entry
        return found

    def __contains__(self, name: object) -> bool:
        return name in self._entries or name in self._added

    def __iter__(self) -> Iterator[str]:
        return iter({**self._entries, **self._added})

    def __len__(self) -> int:
        return len({**self._entries, **self._added})

    def usable(self) -> dict[str, T]:
        """For whoever looks through all of them: a broken package harms only those who ask for it by name."""
        found = {}
        for name in self:
            try:
                found[name] = self[name]
            except InputError:
                continue
        return found

    @cached_property
    def _added(self) -> dict[str, metadata.EntryPoint]:
        return {entry.name: entry for entry in sorted(metadata.entry_points(group=self._group), key=str)}

    def _load(self, entry: metadata.EntryPoint) -> T:
        origin = f"{entry.name!r}, which the package {entry.dist.name if entry.dist else entry.module} adds,"
        try:
            found: T = entry.load()
        except Exception as error:  # it is somebody else's code
            raise InputError(f"{origin} cannot be loaded: {type(error).__name__}: {error}") from None
        is_derived = isinstance(found, type) and issubclass(found, self._kind)
        if not (is_derived if self._subclass else isinstance(found, self._kind)):
            raise InputError(f"{origin} should be a {'subclass of ' * self._subclass}{self._kind.__name__}")
        return found
