"""The fit as scikit-learn estimators, which also select features."""

import importlib.util
import warnings
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse, special

from . import _checks
from ._aliases import Column, Columns, NoiseMethod, SamplerName, Seed, Table
from ._types import Array
from .decisions.rule import select
from .errors import DataWarning, ExactFitError, InputError, listing
from .fitting.fit import fit
from .inference.samplers.base import Sampler
from .inference.sapg import SAPG
from .inputs.constraints import Constraints
from .model.likelihoods.student import StudentT
from .model.priors.base import Prior
from .results.container import read_fit
from .results.means import Means

if importlib.util.find_spec("sklearn") is not None:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
else:  # The names must still exist, for "import *" and for help().
    BaseEstimator, ClassifierMixin, RegressorMixin, SelectorMixin = (
        type("NeedsScikitLearn", (), {}) for _ in range(4)
    )

_PARAMETERS = """
    prior : a prior, optional
        As for ``fit``. By default it is ``Laplace()``.
    unpenalized, constraints : optional
        As for ``fit``. They name columns by ``feature_names_in_``, or by position.
    theta : SAPG, float or "sample", optional
        As for ``fit``.
    sampler : str or sampler
        As for ``fit``.
    fit_intercept, standardize : bool
        As ``intercept`` and ``standardize`` are for ``fit``.
    draws, tune, chains, cores : int, optional
        As for ``fit``.
    k, pi_star, fdr : float, optional
        The rule by which ``get_support`` and ``transform`` select, as for ``select``.
    random_state : int, optional
        It fixes the draws."""


class _Estimator(SelectorMixin, BaseEstimator):
    coef_: Array
    intercept_: Any

    def _keep(self, arguments: dict[str, Any]) -> None:
        _checks.optional_import("sklearn", "sklearn")
        for name in arguments.keys() - {"self"}:
            setattr(self, name, arguments[name])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _fit(self, X: Any, y: Any, weights: Any, **model: Any) -> Self:
        settings = self.get_params(deep=False)
        rule = {name: settings.pop(name) for name in ("k", "pi_star", "fdr")}
        settings |= {
            "intercept": settings.pop("fit_intercept"),
            "random_seed": settings.pop("random_state"),
        }
        if hasattr(self, "feature_names_in_"):
            X = pd.DataFrame(
                X.toarray() if sparse.issparse(X) else X, columns=self.feature_names_in_
            )
        weights = None if weights is None else np.asarray(weights)
        self.idata_ = fit(X, y, weights=weights, progressbar=False, **_given(settings) | model)
        self.support_ = select(self.idata_, **_given(rule))["selected"].values
        means = Means(read_fit(self.idata_))
        self.coef_, self.intercept_ = means.beta, means.intercept
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def _rows(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse="csr", reset=False)


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


class ProxEBRegressor(RegressorMixin, _Estimator):
    __doc__ = f"""Sparse linear regression as a scikit-learn regressor and feature selector.

    After fitting, ``idata_`` is the container that ``fit`` returns. ``coef_`` and ``intercept_``
    are posterior means, so they use every column, whether it was selected or not.

    Parameters
    ----------{_PARAMETERS}
    family : {{"gaussian", "student_t"}} or StudentT
        As for ``fit``.
    sigma : float or str
        As for ``fit``.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> model = pe.ProxEBRegressor(random_state=1).fit(*pe.datasets.load_diabetes())
    >>> model.get_feature_names_out().tolist()
    ['bmi', 'bp', 's5']
    """

    def __init__(
        self,
        prior: Prior | None = None,
        *,
        family: Literal["gaussian", "student_t"] | StudentT = "gaussian",
        sigma: NoiseMethod | Literal["sample"] | float = "auto",
        unpenalized: Columns | None = None,
        constraints: Constraints | None = None,
        theta: SAPG | Literal["sample"] | float | None = None,
        sampler: SamplerName | Sampler = "gibbs",
        fit_intercept: bool = True,
        standardize: bool = True,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        k: float | None = None,
        pi_star: float | None = None,
        fdr: float | None = None,
        random_state: Seed = None,
    ):
        self._keep(locals())

    def fit(self, X: Table, y: Column, weights: Column | None = None) -> Self:
        """A row's noise variance is sigma^2 / weight, so this is not a ``sample_weight``."""
        _checks.choice(
            "A regressor's family",
            "student_t" if isinstance(self.family, StudentT) else self.family,
            ("gaussian", "student_t"),
        )
        X, y = validate_data(self, X, y, accept_sparse="csc", y_numeric=True, ensure_min_samples=3)
        try:
            return self._fit(X, y, weights)
        except ExactFitError as error:  # Scikit-learn expects a regressor to take such data.
            sigma = 1e-4 * float(np.std(y))
            warnings.warn(f"{error} It was set to {sigma:.2g}.", DataWarning, stacklevel=2)
            return self._fit(X, y, weights, sigma=sigma)

    def predict(self, X: Table) -> Array:
        """Each row's posterior mean."""
        return self._rows(X) @ self.coef_ + self.intercept_


class ProxEBClassifier(ClassifierMixin, _Estimator):
    __doc__ = f"""Sparse logistic regression as a scikit-learn classifier and feature selector.

    It takes two classes, and the event is ``classes_[1]``. After fitting, ``idata_`` is the
    container that ``fit`` returns, and ``coef_`` and ``intercept_`` are posterior means.

    Parameters
    ----------{_PARAMETERS}

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> model = pe.ProxEBClassifier(random_state=1).fit(X, y > 140)
    >>> model.predict(X[:2]).tolist()
    [True, False]
    """

    def __init__(
        self,
        prior: Prior | None = None,
        *,
        unpenalized: Columns | None = None,
        constraints: Constraints | None = None,
        theta: SAPG | Literal["sample"] | float | None = None,
        sampler: SamplerName | Sampler = "gibbs",
        fit_intercept: bool = True,
        standardize: bool = True,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        k: float | None = None,
        pi_star: float | None = None,
        fdr: float | None = None,
        random_state: Seed = None,
    ):
        self._keep(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Table, y: Column | Sequence[str], weights: Column | None = None) -> Self:
        """A row's weight is the number of times that it counts."""
        X, y = validate_data(self, X, y, accept_sparse="csc", ensure_min_samples=3)
        check_classification_targets(y)
        classes, codes = np.unique(np.asarray(y), return_inverse=True)
        if len(classes) > 2:
            raise InputError(f"Only binary classification is supported. y has {listing(classes)}.")
        self._fit(X, pd.Categorical.from_codes(codes, classes), weights, family="bernoulli")
        self.classes_ = classes
        self.coef_, self.intercept_ = self.coef_[None], np.array([self.intercept_])
        return self

    def decision_function(self, X: Table) -> Array:
        """The log odds of the event, allowing for the coefficients' uncertainty."""
        rows = self._rows(X)
        return Means(read_fit(self.idata_)).linear(rows)

    def predict_proba(self, X: Table) -> Array:
        return special.expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: Table) -> Array:
        linear = self._rows(X) @ self.coef_[0] + self.intercept_
        return self.classes_[1 * (linear > 0)]
