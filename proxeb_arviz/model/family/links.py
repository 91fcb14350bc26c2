"""Link functions, which tie the mean of a response to the linear predictor."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from ..._common.types import Array


class Link(ABC):
    #: Whether the exponential of a coefficient is a ratio, as an odds ratio is.
    gives_ratios: ClassVar[bool]
    #: Whether the mean is the linear predictor itself, so that averages pass through the link.
    is_identity: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, mean: Array) -> Array:
        """The linear predictor that gives this mean."""

    @abstractmethod
    def inverse(self, linear: Array) -> Array:
        """The mean at this linear predictor."""


class IdentityLink(Link):
    gives_ratios = False
    is_identity = True

    def __call__(self, mean: Array) -> Array:
        return mean

    def inverse(self, linear: Array) -> Array:
        return linear


class LogLink(Link):
    gives_ratios = True

    def __call__(self, mean: Array) -> Array:
        return np.log(mean)

    def inverse(self, linear: Array) -> Array:
        return np.exp(np.minimum(linear, 700))  # Anything larger would overflow.


class LogitLink(Link):
    gives_ratios = True

    def __call__(self, mean: Array) -> Array:
        return special.logit(mean)

    def inverse(self, linear: Array) -> Array:
        return special.expit(linear)


IDENTITY = IdentityLink()
LOG = LogLink()
LOGIT = LogitLink()
