"""Other libraries' selections, in the form in which we score them."""

import time

import numpy as np

from benchmarks.peers.susie import susie


def decorrelated(X, y, told):
    """No peer has random effects. So rows are whitened for them, at y's likeliest variance share.

    Survey weights are left out, which is the best use of ones that the response does not depend on.
    """
    X, y = X - X.mean(axis=0), y - y.mean()
    covariance = told.get("kinship")
    if "clusters" in told:
        covariance = 1.0 * np.equal.outer(told["clusters"], told["clusters"])
    if covariance is None:
        return X, y
    values, vectors = np.linalg.eigh(covariance)
    variances = 1 + np.linspace(0, 0.99, 100)[:, None] * (values - 1)
    loss = np.log(np.mean((y @ vectors) ** 2 / variances, axis=1)) + np.log(variances).mean(axis=1)
    root = vectors / np.sqrt(variances[loss.argmin()]) @ vectors.T
    return root @ X, root @ y


def susie_fit(X, y, room, from_lasso=False):
    fit = susie(X, y, room, from_lasso)
    return {"seconds": fit.seconds, "sigma": fit.sigma, "inclusion": fit.inclusion, "set": fit.sets}


def blip_fit(X, y, room, sets=True):
    """Pyblip's own sampler, with as many draws as ours, and its sets at an error rate of 5%."""
    import pyblip

    start = time.process_time()
    # Its share's prior is flat unless bounded, and then many small effects pass for the noise.
    least = max(0.0, 1 - 2 * room / X.shape[1])
    model = pyblip.linear.LinearSpikeSlab(np.ascontiguousarray(X), y, min_p0=least)
    model.sample(N=1000, burn=200, chains=4)
    settings = {"q": 0.05, "max_pep": 0.5, "verbose": False}
    found = pyblip.blip.BLiP(samples=model.betas, **settings) if sets else []
    return {
        "seconds": time.process_time() - start,
        "sigma": np.sqrt(np.median(model.sigma2s)),
        "inclusion": np.mean(model.betas != 0, axis=0),
        "rated": [sorted(group.group) for group in found],
    }


PEERS = {
    "susieR": susie_fit,
    "susieR-lasso": lambda X, y, room: susie_fit(X, y, room, True),
    "pyblip": blip_fit,
}
