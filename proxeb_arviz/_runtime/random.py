"""Independent streams of random numbers from one seed."""

import numpy as np

# Saved fits depend on this order, so a new stage goes at the end.
_STAGES = ("pilot", "theta", "chain", "intercept", "prediction", "prior")


def stream(seed: int, stage: str, key: int = 0) -> np.random.Generator:
    """The random numbers of one stage and one chain or row, independent of all others."""
    sequence = np.random.SeedSequence(seed, spawn_key=(_STAGES.index(stage), key))
    return np.random.Generator(np.random.SFC64(sequence))
