"""A transfer function with an exact dead time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import control


@dataclass(frozen=True)
class LinearModel:
    """num(s) / den(s) * exp(-dead_time s), highest power first, from MV to PV in the plant's units."""

    num: tuple[float, ...]
    den: tuple[float, ...]
    dead_time: float = 0.0

    @property
    def system(self) -> "control.TransferFunction":
        """The part without the dead time, for python-control."""
        import control

        return control.tf(list(self.num), list(self.den))

    @property
    def poles(self) -> list[complex]:
        return _roots(self.den)

    @property
    def zeros(self) -> list[complex]:
        return _roots(self.num)

    @property
    def unstable(self) -> bool:
        """Whether it runs away by itself. An integrator does not."""
        poles = self.poles
        return any(pole.real > 1e-9 * abs(pole) for pole in poles)

    @property
    def gain(self) -> float:
        """The static gain; for an integrating plant, the slope per unit of input."""
        return _lowest(self.num) / _lowest(self.den)

    @property
    def direction(self) -> int:
        """The sign that a stabilising controller's gain has. Each real unstable pole reverses the static gain."""
        return 1 if _lowest(self.num) * self.den[0] > 0 else -1


def _lowest(polynomial: tuple[float, ...]) -> float:
    return next(coefficient for coefficient in reversed(polynomial) if coefficient)


def _roots(polynomial: tuple[float, ...]) -> list[complex]:
    import numpy

    return sorted((complex(root) for root in numpy.roots(polynomial)), key=lambda root: root.real)
