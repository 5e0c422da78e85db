"""What a run gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from twin.models.performance.scorer import Scores
from twin.models.plants.description import LoopDescription
from twin.models.signals import Sample

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Result:
    plant: LoopDescription
    samples: Sequence[Sample]
    scores: Scores
    controller: str = ""
    """What it was, in words."""
    _cautions: Callable[[], list[str]] = field(default=list, compare=False)

    @property
    def warnings(self) -> list[str]:
        """What `twin simulate` warns of, such as a controller that is unstable on the run's way."""
        return self._cautions()

    def to_frame(self) -> "pandas.DataFrame":
        """The columns time, sp, pv, op and mode."""
        import pandas

        rows = [(*sample[:4], sample.mode.name.title()) for sample in self.samples]
        return pandas.DataFrame(rows, columns=list(Sample._fields))

    def __repr__(self) -> str:
        return f"<Result of {len(self.samples)} samples of {self.plant.name}: IAE {self.scores.iae:.4g}>"


@dataclass(frozen=True)
class MultiLoopResult:
    name: str
    loops: Mapping[str, Result]
    _cautions: Callable[[], list[str]] = field(default=list, compare=False)

    @property
    def warnings(self) -> list[str]:
        """What `twin simulate` warns of, such as loops that are unstable together."""
        return self._cautions()

    def to_frame(self) -> "pandas.DataFrame":
        """The column time, and for each loop LOOP.sp, LOOP.pv, LOOP.op and LOOP.mode."""
        import pandas

        frames = [each.to_frame().set_index("time").add_prefix(f"{name}.") for name, each in self.loops.items()]
        return pandas.concat(frames, axis="columns").reset_index()

    def __repr__(self) -> str:
        scores = ", ".join(f"{name} {result.scores.iae:.4g}" for name, result in self.loops.items())
        return f"<Result of {self.name}: IAE {scores}>"
