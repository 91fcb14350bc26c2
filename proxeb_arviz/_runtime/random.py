"""Independent streams of random numbers from one seed, and their form in compiled code."""

import ctypes
from collections.abc import Callable

import numpy as np

from .compiling import helper, routine
from .elementary import log
from .structs import Bound, Struct, Vector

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
    "imputation",
    "imputed chain",
    "new imputation",
    "donors",
    "validation",
    "outliers",
    "expansion",
    "correction",
)
#: NumPy exports its distributions as C functions, so none of them has to be compiled.
_NUMPY = ctypes.CDLL(np.random._generator.__file__)
_ONE = np.float64(1).view(np.uint64)


def stream(seed: int, stage: str, key: int = 0) -> np.random.Generator:
    """Make the generator of one stage and one chain or row, which is independent of all others."""
    sequence = np.random.SeedSequence(seed, spawn_key=(_STAGES.index(stage), key))
    return np.random.Generator(np.random.SFC64(sequence))


class Generator(Struct):
    """The methods of a NumPy generator, which they advance."""

    random: Callable[[], float]
    standard_normal: Callable[[], float]
    standard_exponential: Callable[[], float]
    standard_gamma: Callable[[float], float]

    @classmethod
    def of(cls, rng: np.random.Generator) -> "Generator":
        compiled = cls()
        bits = rng.bit_generator.ctypes.bit_generator.value
        for name, (_, signature) in cls.pointer_type.fields.items():
            function = _NUMPY["random_" + ("standard_uniform" if name == "random" else name)]
            address = ctypes.cast(function, ctypes.c_void_p).value or 0
            setattr(compiled, name, Bound(address, bits, signature, rng))
        return compiled


@helper
def _uniform(seed: int, i: int) -> float:
    """Number i of SplitMix64 (Steele, Lea and Flood 2014), strictly between 0 and 1.

    No number waits for the one before, so a loop takes several at once, which NumPy's cannot.
    """
    z = np.uint64(seed) + np.uint64(i) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z = (z ^ (z >> np.uint64(31))) >> np.uint64(12)
    return float(np.uint64(z | _ONE).view(np.float64)) - (1.0 - 2.0**-53)


@routine
def fill_uniform(rng: Generator, out: Vector, reach: float) -> None:
    """Fill ``out`` with uniform numbers between ``-reach`` and ``reach``."""
    seed = int(rng.random() * 2.0**63)
    for i in range(len(out)):
        out[i] = reach * (2.0 * _uniform(seed, i) - 1.0)


@routine
def fill_exponential(rng: Generator, out: Vector) -> None:
    seed = int(rng.random() * 2.0**63)
    for i in range(len(out)):
        out[i] = -log(_uniform(seed, i))
