"""What is wrong with a fit and what to do about it. ``fit`` warns from these same checks."""

from .._common.defaults import PI_STAR, K
from .._common.doubt import Doubt
from .._common.types import Container
from ..results.container import read_fit
from ..results.draws import coefficient_draws, is_ours
from ..results.groups import groups_of
from .competing import bearing_on_risks
from .finding import Diagnosis
from .inspection import data_check
from .mixing import often_included
from .review import Review, quick_check, slow_check

# Importing these adds their checks, with causes before symptoms.
from . import ld_mismatch, values, residuals, family  # noqa: F401  # isort: skip
from . import assumptions, clusters, curves  # noqa: F401  # isort: skip
from . import confounding, computation, evidence, constraints  # noqa: F401  # isort: skip
from . import selection, interactions  # noqa: F401  # isort: skip
from dataclasses import replace

from ..data.tables.excerpt import Excerpt
from ..inference.pilot_fits import PilotFits
from ..results.fit import Fit
from ..results.migrations.format_4 import has_unchecked_rows
from .inspection import Inspection

data_doubts, quick_doubts = data_check.run, quick_check.run


def diagnose(
    idata: Container,
    k: float = K,
    pi_star: float = PI_STAR,
    *,
    fdr: float | None = None,
    var_name: str | None = None,
) -> Diagnosis:
    """Check a fit, and name a remedy for each doubt.

    It covers the data, the prior, the decision and the computation. A posterior that is not ours,
    and not aligned, is checked only for mixing and divergences.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    k : float
        The threshold, in median posterior sds.
    pi_star : float
        The probability of reaching the threshold that selection needs.
    fdr : float, optional
        The false discovery rate, in place of the gates. It needs draws with exact zeros, and
        for a ``SpikeSlab`` fit it is 0.05 by default.
    var_name : str, optional
        The coefficient vector of another library's posterior.

    Returns
    -------
    tuple of findings
        Each has a ``code``, a ``problem`` and a ``remedy``. It prints as a report, and is empty
        if all is well.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> short = pe.fit(X, y, draws=20, check_convergence=False, random_seed=1)
    >>> pe.diagnose(short)[0].code
    'mixing'
    """
    return Diagnosis(all_doubts(idata, k, pi_star, fdr, var_name))


def all_doubts(
    idata: Container, k: float, pi_star: float, fdr: float | None, var_name: str | None = None
) -> list[Doubt]:
    groups = groups_of(idata)
    if is_ours(groups):
        review = Review(read_fit(idata), k, pi_star, fdr, thorough=True)
        slow = slow_check.run(review)  # First, because it checks the gates.
        unwarned = (replace(doubt, warning=None) for doubt in slow)
        doubts = [*_of_the_data(review.fit), *quick_doubts(review), *unwarned]
        if review.fit.competing is not None:
            of_competing = Review(review.fit.competing, k, pi_star, fdr, thorough=True)
            doubts += bearing_on_risks(quick_doubts(of_competing))
        return doubts
    draws = coefficient_draws(idata, var_name)
    mixing = computation.poor_mixing(draws, often_included(draws), 100, "Sample for longer.")
    return [*mixing, *computation.divergences(groups)]


def _of_the_data(fit: Fit) -> list[Doubt]:
    if not has_unchecked_rows(fit):
        return fit.data_doubts
    model = fit.model
    rows = Excerpt.whole(*model.design.rows("This"), fit.problem.labels)
    inspection = Inspection.of(model, fit.problem.encoding, rows, PilotFits(model))
    return fit.data_doubts + data_doubts(inspection)
