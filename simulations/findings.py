"""What a fit's checks found."""

import json
import re
import warnings

import proxeb_arviz as pe
from proxeb_arviz.diagnostics.diagnose import quick_doubts
from proxeb_arviz.diagnostics.review import Review
from proxeb_arviz.results.container import read_fit

_SHORT = {
    "draws": 500,
    "cores": 1,
    "random_seed": 1,
    "progressbar": False,
    "check_convergence": False,
}
CODES = [
    "wide", "threshold", "outlier", "leverage", "missing_code", "identifier", "autocorrelation",
    "uneven_spread", "binary_response", "count_response", "rare_columns", "clusters", "background",
    "sampling_weights", "overdispersion", "zeros", "proportional_hazards", "data",
    "nested_clusters", "family", "sandwich", "dominant_effect", "offset", "refused",
]  # fmt: skip


def would_be_refused(idata, code):
    """Whether a fit that accepted this code needed to."""
    return any(finding.code == code for finding in pe.diagnose(idata))


def warned(X, y, settings=None):
    """The fit, if there is one, and the codes of what it refused, warned of or mended."""
    try:
        with warnings.catch_warnings(action="ignore"):
            idata = pe.fit(X, y, **_SHORT, **(settings or {}))
    except pe.InputError as error:
        return None, {"refused", *re.findall(r"accept='(\w+)'", str(error))}
    found = {record["code"] for record in json.loads(idata.attrs["data_findings"])}
    found |= {record["code"] for record in json.loads(idata.attrs["adaptations"])}
    found |= {doubt.code for doubt in quick_doubts(Review(read_fit(idata))) if doubt.warning}
    return idata, found & set(CODES)
