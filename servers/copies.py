"""`count` in a plant's table: many twins from one, alike but for their names and their noise."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from twin.models.errors import InputError
from twin.models.plants.faults import Faults

T = TypeVar("T")


def model_and_count(table: Mapping[str, Any], make: Callable[[Mapping[str, Any]], T]) -> tuple[T, Any]:
    """Another package's kind of plant may have a `count` of its own, so the model has the first claim to that key."""
    try:
        return make(table), None
    except InputError as error:
        if "count" not in table or "count: unknown key" not in str(error):
            raise
    return make({key: value for key, value in table.items() if key != "count"}), table["count"]


def copy_name(name: str, number: int) -> str:
    """They are numbered from 1. There are no leading zeros, so that a larger count renames none."""
    return f"{name}-{number}"


def with_own_seeds(faults: Mapping[str, Faults], name: str) -> dict[str, Faults]:
    """The faults of each loop of the copy `name`.

    The simulator adds a loop's place to its seed. Seeds that counted up would give one copy's second loop the noise of
    the next copy's first, so they are hashed.
    """
    return {key: each.model_copy(update={"seed": stable_hash(f"{each.seed}:{name}")}) for key, each in faults.items()}


def stable_hash(text: str) -> int:
    """The same in every process and release, unlike `hash`. Six bytes fit a TOML integer, and a JSON one."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])
