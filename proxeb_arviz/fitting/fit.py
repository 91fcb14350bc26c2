"""One fit, from the user's arguments."""

from collections.abc import Iterable
from typing import Literal

from .._common.defaults import FamilyName
from .._common.doubt import announce
from .._common.types import (
    Column,
    Columns,
    Container,
    NoiseMethod,
    SamplerName,
    Seed,
    Table,
)
from ..data.constraints.constraints import Constraints
from ..data.from_sums import SufficientStatistics
from ..data.request import Request
from ..families import as_likelihood, refuse_unknown_arguments
from ..families.student_t.family import StudentT
from ..finemapping.summary_statistics import SummaryStatistics
from ..inference.sampler import Sampler
from ..inference.sapg import SAPG
from ..model.family.likelihood import Likelihood
from ..model.prior.prior import Prior
from .pipeline import as_container, fit_request


def fit(
    X: Table | str | SufficientStatistics | SummaryStatistics,
    y: Column | Table | None = None,
    *,
    family: FamilyName | StudentT | Likelihood | None = None,
    prior: Prior | None = None,
    treatment: Columns | None = None,
    unpenalized: Columns | None = (),
    curves: bool | Columns = False,
    constraints: Constraints | None = (),
    sigma: NoiseMethod | Literal["sample"] | float = "auto",
    learning_rate: float | None = None,
    theta: SAPG | Literal["sample"] | float | None = None,
    sampler: SamplerName | Sampler = "gibbs",
    intercept: bool = True,
    standardize: bool = True,
    offset: Column | float | None = None,
    trials: Column | int | None = None,
    event: Column | None = None,
    competing: Column | None = None,
    strata: Column | None = None,
    entry: Column | None = None,
    weights: Column | None = None,
    sampling_weights: Column | None = None,
    clusters: Column | Columns | Table | None = None,
    kinship: Table | None = None,
    missing: Literal["raise", "drop", "impute"] = "raise",
    accept: str | Iterable[str] = (),
    draws: int | None = None,
    tune: int | None = None,
    thin: int = 1,
    chains: int = 4,
    cores: int | None = None,
    init: Literal["overdispersed", "map"] = "overdispersed",
    random_seed: Seed = None,
    progressbar: bool = True,
    check_convergence: bool = True,
    log_likelihood: bool = False,
    keep_rows: bool | None = None,
    **columns: Column | float,
) -> Container:
    """Fit a sparse linear regression: estimate the noise and theta, find the MAP, and sample.

    What you leave open follows the data: the family, the prior, and the pattern of the noise. Each
    such choice is said in one line, and recorded in ``attrs["adaptations"]``.

    Parameters
    ----------
    X : array, DataFrame, DataArray, sparse matrix or Dask collection
        Text and categorical columns become indicators. It is never modified. It may also be a
        formula, such as ``"y ~ dose * age + site"``; ``SufficientStatistics``; or
        ``SummaryStatistics``.
    y : one column, or the name of a column of X
        If X and y both have row labels, they are paired by label. After a formula it is the table,
        and after statistics it is left out.
    family : str or StudentT, optional
        The response's distribution: ``"gaussian"``, ``"student_t"``, ``"bernoulli"``,
        ``"poisson"``, ``"negative_binomial"``, ``"binomial"``, for survival times ``"cox"``, or
        for numbers or an ordered categorical ``"ordinal"``.
        ``"bernoulli"`` is logistic regression, for a response with
        two values; the event is the later in order, unless that is a word such as "control", and
        ``calibration.attrs["event"]`` names it.
        ``"student_t"`` discounts outliers. By default the family follows two values, an ordered
        categorical, ``event`` or ``trials``. Any other response gets normal noise, in which gross
        outliers, an uneven spread and serial correlation are modelled if the residuals show them.
    prior : Laplace, SpikeSlab, ElasticNet, GroupLaplace, AdaptiveLaplace or CustomPrior
        The prior of the penalised coefficients. By default it is ``Laplace`` while the rows
        outnumber them, and otherwise ``SpikeSlab``, which samples sigma and theta.
    treatment : column name, optional
        A number or a factor whose effect is the question. It gets a flat prior, and the model
        adjusts for its propensity score, so that the prior cannot leave it confounded.
    unpenalized : column names
        These get a flat prior, and are always selected.
    curves : bool or column names
        Let these columns, or with true every numeric one but a treatment, act through a line, a
        smooth curve or not at all. It takes the spike and slab, which selects whole predictors.
    constraints : HardConstraint, SoftConstraint, Bounds, or several
        Linear relations among the coefficients, and limits on them.
    sigma : float or {"auto", "sample", "residual", "scaled_lasso", "post_ols", "mad"}
        The noise's standard deviation, or how to estimate it. ``"sample"`` draws it in the
        chain. Anything but ``"auto"`` names the noise, so no pattern is sought in it.
    learning_rate : float, optional
        In place of sigma: weigh the loss, half the residual sum of squares, by this.
    theta : SAPG, float or "sample", optional
        How to calibrate the shrinkage, or its value. ``"sample"`` draws it in the chain. This,
        ``learning_rate`` and a ``sampler`` name the paper's method, unless ``prior`` differs.
    sampler : {"gibbs", "myula", "mala"}, Gibbs, MYULA or MALA
        Gibbs is exact, and the other two smooth the posterior.
    intercept : bool
        Fit an intercept, with a flat prior.
    standardize : bool
        Let the prior and the gates act on beta times each column's sd. Results are in the user's
        units either way.
    offset : one column, or its name, optional
        A known term of the linear predictor, such as the log of each row's exposure. A formula
        takes it as ``offset(log(years))``.
    trials : one column, its name, or a number, optional
        For ``"binomial"``, how many trials each row's successes are out of.
    event : one column, or its name, optional
        For ``"cox"``, true or 1 where a row's time ended in the event, and not in censoring. Other
        labels are refused unless their words tell. If it is made from a column of X, as
        ``X["status"] == 2`` is, that column is no predictor.
    competing : one column, or its name, optional
        For ``"cox"``, the same for another event, which rules this one out. Its hazard is fitted
        too, and every risk allows for it.
    strata : one column, or its name, optional
        For ``"cox"``, labels of groups that each have a baseline hazard of their own.
    entry : one column, or its name, optional
        For ``"cox"``, the time after which each row is at risk, on the same clock as the response.
    weights : one column, or its name, optional
        A row's noise variance is sigma^2 / weight. With no sigma, a row counts that many times.
        Rows of weight zero are left out. These are not survey weights.
    sampling_weights : one column, or its name, optional
        Survey weights: how many people each row stands for. Their scale does not matter.
    clusters : one column or its name, or a list of those, optional
        Rows with the same label share a random intercept, as with ``(1 | site)`` in a formula.
        Several factors may be nested or crossed.
    kinship : square array or DataFrame, optional
        The covariance, up to scale, of an unseen effect on each row. A DataFrame is matched to the
        rows by label.
    missing : {"raise", "drop", "impute"}
        What to do about missing values. ``"impute"`` draws the gaps in the predictors along with
        the coefficients. It drops a row that lacks its response, or any other column.
    accept : str or several, optional
        Data that look like a slip, such as -999 in a few rows, are refused with a code. Give that
        code here to say that they are as you mean them.
    draws, tune, thin : int
        For each chain: draws kept, warm-up steps, and steps between draws.
    chains : int
        How many chains to run.
    cores : int, optional
        Threads for the chains. The draws do not depend on it.
    init : {"overdispersed", "map"}
        Whether the chains start scattered around the MAP, or at it.
    random_seed : int, optional
        Without one, the seed that was drawn is in ``attrs["random_seed"]``.
    progressbar : bool
        Show progress during a long run.
    check_convergence : bool
        Warn of a poor R-hat or ESS.
    log_likelihood : bool
        Store it pointwise, for ``az.loo``.
    keep_rows : bool, optional
        Whether the result holds a tall X, or only its sufficient statistics. By default a normal
        fit holds up to ten million entries, and Dask data are not loaded. If false, no row's label
        or value is kept.
    **columns : one column, or its name
        Any other column that a family of your own declares.

    Returns
    -------
    arviz.InferenceData, or xarray.DataTree under ArviZ 1.x
        After Ctrl-C during sampling, it holds the draws so far.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> pe.summary(idata).query("selected").index.tolist()
    ['bmi', 'bp', 's5']
    """
    arguments = dict(locals()) | columns
    del arguments["columns"]
    refuse_unknown_arguments("fit", columns, as_likelihood(family))
    return as_container(fit_request(Request.of(**arguments), announce))
