"""A job as bytes, with any lambda or class of a notebook in it, and the proof that it has arrived unchanged."""

import copyreg
import io
import pickle
from functools import lru_cache
from typing import Any, Protocol, TypeVar

import cloudpickle
import numpy as np

from twin.models.errors import InputError
from twin.models.series import Series
from twin.models.tables import Table

T_co = TypeVar("T_co", covariant=True)

ALIKE = 1e-6
"""Another machine may round differently."""


class Job(Protocol[T_co]):
    def __call__(self, place: int, row: Series, /) -> T_co:
        """The work for one row. It depends on nothing that was done before."""

    def probe(self) -> Series:
        """Figures from as much work as one row is, which are the same wherever the job is."""


class UnsentError(InputError):
    """The job cannot be done in another process."""


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: object) -> Any:
        """A table goes without what it has cached, such as compiled equations."""
        if isinstance(thing, Table):
            return copyreg.__newobj__, (type(thing),), thing.model_copy().__getstate__()  # type: ignore[attr-defined]
        return super().reducer_override(thing)


def pack(job: Job[Any], probed: Series) -> bytes:
    try:
        _Pickler(parcel := io.BytesIO()).dump((job, probed))
    except Exception as error:  # a user's own object may raise anything
        raise UnsentError(f"a controller or the plant cannot be sent to another process ({error!s:.200})") from None
    return parcel.getvalue()


@lru_cache(maxsize=1)
def unpack(parcel: bytes) -> Job[Any]:
    """A module is imported anew here, and so lacks whatever the user's script has set in it. The probe tells."""
    try:
        sent: tuple[Job[Any], Series] = pickle.loads(parcel)
        job, expected = sent
        probed = job.probe()
    except Exception as error:
        raise UnsentError(f"a worker cannot load a controller or the plant ({error!r:.200})") from None
    if not np.allclose(probed, expected, rtol=ALIKE, atol=0, equal_nan=True):
        raise UnsentError(
            "a worker gets other scores on the nominal plant, so a controller or the plant depends on something that "
            "only this process has, such as a variable that was set in an imported module"
        )
    return job
