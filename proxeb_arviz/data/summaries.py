"""Fitting from published z scores, and correlations that may come from other people."""

import re
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.types import Array, Numbers, Table
from ..advice import use
from ..errors import DataWarning, InputError, Notice, listing
from ..model.design import GRAM_RESOLUTION, Statistics
from ..model.locus import Correlations, reconciled
from ..model.matrix import DenseMatrix
from .encoding import Encoding
from .linkage import Remarks, checked, matched, square
from .problem import Intake, Specification
from .scores import Scores

#: The size of panel that is assumed when the inputs disagree and none was given.
ASSUMED_PANEL = 500

#: The usual headings, without case or punctuation, in the order in which they are preferred.
_HEADINGS = {
    "variant": "snp rsid rsids snpid rs id variantid variant markername marker name varid",
    "z": "z zscore zstat zval zvalue tstat t",
    "effect": "beta b effect effectsize bhat betahat estimate logor logodds es",
    "ratio": "or oddsratio hazardratio",
    "error": "se stderr standarderror sebeta betase shat logorse selogor stderrlogor sderr",
    "n": "n ntotal totaln samplesize totalsamplesize nsamples obsct nmiss neff",
    "cases": "ncases ncase nca ncas",
    "controls": "ncontrols ncontrol nco ncon",
}


@dataclass(frozen=True)
class SummaryStatistics:
    """Each variant's z score from a study, and the correlations between the variants.

    Effects are then in sds of the response for one sd of a variant. Variants that lack a z score or
    correlations are left out, and ``fit`` says which. No sign is ever changed.

    Parameters
    ----------
    z : Series, array or DataFrame
        The z scores. A DataFrame is a published table, with a column of names, and a column of z
        scores or else an effect and its standard error, under their usual headings.
    ld : square DataFrame or array
        The correlations r, and not r squared. If both have names they are matched by name, and
        otherwise by position.
    n : int, one number a variant, or a column's name
        How many people the z scores come from. It may be left out if the table has that column.
    panel_size : int, optional
        How many people the correlations come from, if those are other people. Without it they are
        taken to be the same people.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> r = X.corrwith(y)
    >>> locus = pe.SummaryStatistics(r * (440 / (1 - r**2)) ** 0.5, X.corr(), n=442)
    >>> pe.summary(pe.fit(locus, random_seed=1)).query("selected").index.tolist()
    ['bmi', 'bp', 's5']
    """

    z: Numbers | Table
    ld: Table
    n: Numbers | str | None = None
    panel_size: int | None = None
    _read: Any = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.panel_size is not None:
            object.__setattr__(
                self, "panel_size", checks.sample_size("panel_size", self.panel_size, 20)
            )
        values, labels = square(self.ld)
        table = _scores(self.z, self.n, labels)
        remarks = Remarks()
        table, index = matched(table, labels, len(values), remarks)
        table, R = checked(table, values, index, remarks)
        n, uneven = _one_size(table["n"])
        remarks.warnings += uneven
        object.__setattr__(self, "_read", (table["z"], R, n, remarks))

    @property
    def _names(self) -> list[str]:
        return list(self._read[0].index)

    def _without(self, names: list[str]) -> "SummaryStatistics":
        z, R, *rest = self._read
        fewer = copy(self)
        kept = ~z.index.isin(names)
        if not kept.any():
            raise InputError("Every variant is dropped.")
        object.__setattr__(fewer, "_read", (z[kept], R._replace(places=R.places[kept]), *rest))
        return fewer


def published_columns(names: Iterable[Any], *roles: str) -> list[Any]:
    """List the names that are a usual heading for one of these roles, or else for any."""
    plain = [(re.sub(r"[^a-z0-9]", "", str(name).lower()), name) for name in names]
    headings = " ".join(_HEADINGS[role] for role in roles or _HEADINGS).split()
    return [name for heading in headings for key, name in plain if key == heading]


def _numbers(values: Any, what: str) -> Array:
    try:
        return np.asarray(pd.Series(values).astype(float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold one number a variant: {error}.") from error


def _from_table(table: pd.DataFrame, n: Any, labels: pd.Index | None) -> tuple[pd.Series, Any]:
    def column(role: str) -> Any:
        return next(
            (_numbers(table[name], repr(name)) for name in published_columns(table, role)), None
        )

    z, effect, ratio, error = map(column, ("z", "effect", "ratio", "error"))
    if z is None and error is not None and (effect is not None or ratio is not None):
        if (error < 0).any() or (effect is None and (ratio < 0).any()):
            raise InputError("A standard error or an odds ratio is negative.")
        with np.errstate(all="ignore"):
            z = (np.log(ratio) if effect is None else effect) / error
    if z is None:
        raise InputError(
            "The table needs a column 'z', or the columns 'beta' and 'se'; it has "
            f"{listing(table, 12)}. Rename them."
        )
    if isinstance(n, str):
        if n not in table:
            raise InputError(f"n names {n!r}, which is not among {listing(table, 12)}.")
        n = table[n].to_numpy()
    if n is None:
        n = column("n")
    if n is None:
        cases = column("cases")
        controls = column("controls")
        if cases is not None and controls is not None:
            n = cases + controls
    ids = [pd.Index(table[name]) for name in published_columns(table, "variant")]
    if not isinstance(table.index, pd.RangeIndex):
        ids.append(table.index)
    first = table.columns[0]
    if table[first].dtype.kind not in "iuf":
        ids.append(pd.Index(table[first]))
    known = [] if labels is None else labels
    names = max(ids, key=lambda own: own.map(str).isin(known).sum(), default=None)
    return pd.Series(z, names), n


def _scores(z: Any, n: Any, labels: pd.Index | None) -> pd.DataFrame:
    """The columns z and n. Unless the variants have names, its index is a range."""
    z = z.to_pandas() if hasattr(z, "to_pandas") else z
    if isinstance(z, pd.DataFrame):
        z, n = _from_table(z, n, labels)
    if n is None or isinstance(n, str):
        raise InputError("Say how many people the z scores come from, with " + use(n=...) + ".")
    values = _numbers(z, "z")
    table = pd.DataFrame({"z": values}, pd.Series(z).index)
    if isinstance(n, pd.Series) and not n.index.equals(table.index) and n.index.is_unique:
        n = n.reindex(table.index)
    if np.ndim(n) and len(n) != len(table):
        raise InputError(f"n has {len(n)} values, but there are {len(table)} z scores.")
    return table.assign(n=_numbers(n, "n") if np.ndim(n) else checks.sample_size("n", n, 10))


def _one_size(sizes: pd.Series) -> tuple[int, list[str]]:
    """Take the median as the study's size, and warn of variants whose own is far from it."""
    n = sizes[sizes > 0].median()
    if not n >= 10:
        raise InputError("n must be at least 10 for most variants.")
    far = sizes.index[(sizes < 0.8 * n) | (sizes > 1.25 * n)]
    if far.empty:
        return round(n), []
    return round(n), [
        f"The fit takes n as {n:,.0f}, its median, but it is far from that for {listing(far, 5)}. "
        "Such z scores can disagree with their neighbours', so consider leaving them out."
    ]


def from_summaries(given: SummaryStatistics, spec: Specification) -> tuple[Intake, Specification]:
    """Rows on which least squares gives the likelihood of the z scores, and the model for them."""
    R: Correlations
    named_z, R, n, remarks = given._read
    z = named_z.to_numpy()
    p = len(z)
    stretch = np.sqrt((z**2 + n - 2) / n)
    t = z / stretch  # The correlations with y, times the root of n.
    panel_size = given.panel_size
    locus = reconciled(R, t, n, panel_size)
    assumed = panel_size is None and locus.agreement.scattered
    if assumed:
        del locus  # Its matrix is large.
        panel_size = ASSUMED_PANEL
        locus = reconciled(R, t, n, panel_size)
    likelihood = spec.likelihood.with_inflated_variance(locus.widening)
    scores = Scores(
        panel_size=panel_size,
        assumed=assumed,
        ridge=locus.ridge,
        widening=locus.widening,
        z=z,
        expected=locus.agreement.expected * stretch,
        sd=locus.agreement.sd * stretch,
        odd=locus.agreement.odd,
        flipped=locus.agreement.flipped,
    )

    rows = np.multiply(locus.root, np.sqrt(n), out=locus.root)
    unexplained = np.sqrt(max(n - locus.white @ locus.white, 0.0))
    statistics = Statistics(
        matrix=DenseMatrix(rows, gram=partial(R.gram, locus.ridge, n)),
        targets=np.append(locus.white, unexplained)[:, None],
        mean=np.zeros(p + 1),
        sd=np.ones(p + 1),
        n=n,
        weight=float(n),
        resolution=GRAM_RESOLUTION,
    )
    notices = [Notice(DataWarning, warning) for warning in remarks.warnings]
    encoding = Encoding(given._names, True)
    data = Intake(encoding, statistics, None, None, notices, remarks.dropped, scores)
    return data, spec._replace(likelihood=likelihood, intercept=False)
