"""Independent streams of random numbers from one seed, and their form in compiled code."""

import ctypes
from collections.abc import Callable

import numpy as np

from .structs import Bound, Struct

# Saved fits depend on this order, so a new stage goes at the end.
_STAGES = (
    "pilot",
    "theta",
    "chain",
    "intercept",
    "prediction",
    "prior",
    "background",
    "cluster",
    "baseline",
)
#: NumPy exports its distributions as C functions, so none of them has to be compiled.
_NUMPY = ctypes.CDLL(np.random._generator.__file__)


def stream(seed: int, stage: str, key: int = 0) -> np.random.Generator:
    """The random numbers of one stage and one chain or row, independent of all others."""
    sequence = np.random.SeedSequence(seed, spawn_key=(_STAGES.index(stage), key))
    return np.random.Generator(np.random.SFC64(sequence))


class Generator(Struct):
    """The methods of a NumPy generator, which they advance."""

    random: Callable[[], float]
    standard_normal: Callable[[], float]
    standard_exponential: Callable[[], float]
    standard_gamma: Callable[[float], float]
    #: These write so many values to an address.
    standard_uniform_fill: Callable[[int, int], None]
    standard_exponential_fill: Callable[[int, int], None]

    @classmethod
    def of(cls, rng: np.random.Generator) -> "Generator":
        compiled, bits = cls(), rng.bit_generator.ctypes.bit_generator.value
        for name, (_, signature) in cls.pointer_type.fields.items():
            function = _NUMPY["random_" + ("standard_uniform" if name == "random" else name)]
            address = ctypes.cast(function, ctypes.c_void_p).value or 0
            setattr(compiled, name, Bound(address, bits, signature, rng))
        return compiled
