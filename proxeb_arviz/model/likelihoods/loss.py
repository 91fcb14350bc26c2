"""Half the residual sum of squares as a bare loss, weighed by a learning rate."""

from dataclasses import dataclass
from typing import Any

from ..._types import Array
from ..parts import kept
from .normal import Normal


@dataclass(frozen=True)
class Loss(Normal):
    """It is fitted as normal noise would be, with sigma at the rate's inverse square root."""

    additive_noise = False
    no_density = (
        "a fit with a learning_rate has only a loss. Fit with sigma instead, or compare fits on "
        "held-out data with pe.predict."
    )

    learning_rate: float = kept("learning_rate", default=1.0)

    @classmethod
    def at(cls, rate: float) -> "Loss":
        return cls(rate**-0.5, method="learning_rate", learning_rate=rate)

    def describe(self) -> str:
        return f"learning rate {self.learning_rate:.4g}"

    def arguments(self) -> dict[str, Any]:
        return {"family": "gaussian", "sigma": "auto", "learning_rate": self.learning_rate}

    def predictions(self, linear: Array, *_: Any) -> dict[str, Array]:  # type: ignore[override]
        return {"mu": linear}
