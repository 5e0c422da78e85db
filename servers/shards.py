"""`--shard I/N`: which of several servers has which plant of one file.

Servers that run side by side never talk to each other, and during an update they differ in N, in their files and in
their release. So the rule here must never change.
"""

import re
from typing import NamedTuple, Self

from twin.servers.copies import stable_hash

MAX_SHARDS = 1000
EQUIPMENT_SHARD = 0
"""It has every plant with a bridge or an io table, and is the only shard that exists for every N.

So no change of N, of a name or of an address can give a rig to a second server, part plants that share a device, or
take a rig away from the folder that holds its latched trip.
"""


class Shard(NamedTuple):
    number: int
    """From 0, as the pods of a StatefulSet are."""
    total: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError."""
        found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
        if not found:
            raise ValueError(f"should be I/N, such as 0/2 for the first of two shards, not {text!r:.60}")
        number, total = map(int, found.groups())
        if not 0 < total <= MAX_SHARDS:
            raise ValueError(f"there can be from 1 to {MAX_SHARDS} shards, not {total}")
        if number >= total:
            raise ValueError(f"shards count from 0, so the last of {total} is {total - 1}/{total}, and not {text}")
        return cls(number, total)


def shard_of(name: str, has_equipment: bool, total: int) -> int:
    return EQUIPMENT_SHARD if has_equipment else jump_hash(stable_hash(name), total)


def jump_hash(key: int, buckets: int) -> int:
    """Jump consistent hash (Lamping and Veach, 2014). A new last bucket takes its share, and no other key moves."""
    bucket = landing = 0
    while landing < buckets:
        bucket = landing
        key = (key * 2862933555777941757 + 1) % 2**64
        landing = int((bucket + 1) * (2**31 / ((key >> 33) + 1)))
    return bucket
