"""What a sampler is."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from .._common import checks
from .._common.types import Array
from ..model.model import Model
from ..model.posterior import Posterior
from .chains import Run
from .driver import Kernel

#: A sampler's choices for one posterior. It is saved as JSON, and rebuilds the same kernel.
Plan = dict[str, Any]

_BY_NAME: dict[str, type["Sampler"]] = {}


@dataclass(frozen=True)
class Sampler(ABC):
    name: ClassVar[str]
    offered: ClassVar[bool] = True  # Whether users may ask for it by name.

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _BY_NAME[cls.name] = cls

    @abstractmethod
    def default_lengths(self, p: int) -> tuple[int, int]:
        """The warm-up steps and the draws that suit p coefficients."""

    @abstractmethod
    def plan(self, posterior: Posterior, mode: Array, run: Run) -> Plan:
        """Make every choice that the user left open."""

    @abstractmethod
    def kernel(self, posterior: Posterior, mode: Array, plan: Plan) -> Kernel: ...

    def check(self, model: Model) -> None:  # noqa: B027
        """Raise ``InputError`` if the model lacks something that this sampler needs."""

    def traits(self) -> list[str]:
        """Whether it "smooths" the posterior, "adapts" its moves, or "draws scales"."""
        return []

    def holding(self, plan: Plan) -> "Sampler":
        """The sampler that keeps this plan's approximation while the model changes."""
        return self

    def settings(self) -> dict[str, Any]:
        return {"name": self.name, **asdict(self)}


def as_sampler(given: Any) -> Sampler:
    if isinstance(given, Sampler):
        return given
    return _BY_NAME[checks.choice("sampler", given, [n for n in _BY_NAME if _BY_NAME[n].offered])]()


def from_settings(settings: dict[str, Any]) -> Sampler:
    arguments = dict(settings)
    return _BY_NAME[arguments.pop("name")](**arguments)
