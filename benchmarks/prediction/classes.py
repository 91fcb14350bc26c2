"""Yes-or-no responses in real data, beside scikit-learn's L1 logistic regression."""

import numpy as np
from scipy import special
from sklearn import datasets
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import StratifiedKFold

import proxeb_arviz as pe
from benchmarks.common import PRIORS, QUIET, run, show_means


def held_out(X, y, train, test):
    """Each method's name, its fit if it is ours, and its log loss on the test rows."""

    def loss(chance):
        return -np.mean(special.xlogy(y[test], chance) + special.xlog1py(1 - y[test], -chance))

    for name, prior in PRIORS.items():
        idata = pe.fit(
            X[train], y[train], family="bernoulli", prior=prior, cores=1, random_seed=1, **QUIET
        )
        thinned = idata.sel(draw=slice(None, None, 4))
        yield name, idata, loss(pe.predict(thinned, X[test])["mu"].values.mean(axis=(0, 1)))
    Z = (X - X[train].mean(axis=0)) / np.where(X[train].std(axis=0) > 0, X[train].std(axis=0), 1)
    options = {"solver": "liblinear", "scoring": "neg_log_loss", "intercept_scaling": 10}
    peer = LogisticRegressionCV(Cs=np.geomspace(0.005, 5, 20), l1_ratios=[1], **options)
    yield "L1 by CV", peer.fit(Z[train], y[train]), loss(peer.predict_proba(Z[test])[:, 1])


def real(args):
    digits, label = datasets.load_digits(return_X_y=True)
    pair = np.isin(label, (3, 8))
    data = {
        "breast cancer": datasets.load_breast_cancer(return_X_y=True),
        "digits, 3 or 8": (digits[pair], 1 * (label[pair] == 8)),
    }
    folds, rows = StratifiedKFold(5, shuffle=True, random_state=0), []
    for title, (X, y) in data.items():
        for train, test in folds.split(X, y):
            losses = held_out(X, y, train, test)
            rows += [{"case": f"{title}, {name}", "log loss": loss} for name, _, loss in losses]
    show_means(rows)


if __name__ == "__main__":
    run(__doc__, [real])
