"""The family and the prior that the data choose, where the user named none."""

import numpy as np
import pandas as pd

from .._common.adaptation import Adaptation
from ..advice import use
from ..families import FAMILIES, family_reading
from ..inference.gibbs.sampler import Gibbs
from ..inference.sampler import as_sampler
from ..model.family.columns import RowColumn
from ..priors.spike_slab.penalty import why_no_point_mass
from .binding import penalty_and_support
from .curving import wants_curves
from .encoded import Encoded
from .problem import Intake
from .request import Request
from .specification import Specification

_FEWEST_ROWS = 6  # In fewer, a measurement may well have only two values.


def names_the_noise(request: Request) -> bool:
    has_sigma = not (isinstance(request["sigma"], str) and request["sigma"] == "auto")
    return request.family is not None or has_sigma or request["learning_rate"] is not None


def names_the_papers_method(request: Request) -> bool:
    """Whether an argument belongs to the paper's method, as its samplers and its theta do."""
    has_theta = request["theta"] is not None
    if request["prior"] is not None and request["prior"].rule != "gates":
        has_theta = False  # A point mass takes a theta too.
    has_sampler = as_sampler(request["sampler"]) != Gibbs()
    return has_theta or has_sampler or request["learning_rate"] is not None


def response_to_read(request: Request, spec: Specification) -> RowColumn:
    declared = spec.likelihood.response
    return declared._replace(holds="either") if _family_is_open(request) else declared


def _family_is_open(request: Request) -> bool:
    """Data that stand in as they were fitted keep their family, though a fold has fewer values."""
    return not names_the_noise(request) and not isinstance(request["X"], Encoded)


def family_adaptation(name: str, why: str) -> Adaptation:
    return Adaptation("family", f"a {FAMILIES[name].words}", why, str(use(family=name)))


def family_of_columns(request: Request) -> tuple[Adaptation, ...]:
    """Record the family that a column such as ``event`` stood for."""
    if request["family"] is not None or request.family is None:
        return ()
    required = next(column.name for column in request.declared_columns if column.required)
    return (family_adaptation(request.family, f"{required} was given"),)


def family_of_response(request: Request, data: Intake, k: int) -> tuple[str, Adaptation] | None:
    """The name of the family that response k plainly has, unless it is a measurement."""
    if not _family_is_open(request) or data.excerpt is None:
        return None
    y = data.excerpt.Y[:, k] if data.observed is None else data.observed.responses[k].values
    if isinstance(y, pd.Categorical) and len(y.categories) > 2:
        name = family_reading("ordered")
        return name, family_adaptation(name, "the response is an ordered categorical")
    if isinstance(y, pd.Categorical) or _has_two_values(y):
        name = family_reading("indicator")
        return name, family_adaptation(name, "the response has two values")
    return None


def _has_two_values(y: np.ndarray) -> bool:
    low = y.min()
    high = y.max()
    return len(y) >= _FEWEST_ROWS and low < high and bool(((y == low) | (y == high)).all())


def takes_a_point_mass(request: Request) -> bool:
    """Whether the prior is the spike and slab, or is left open so that it can be."""
    prior = request["prior"]
    return not names_the_papers_method(request) if prior is None else prior.rule != "gates"


def prior_of_shape(request: Request, data: Intake, spec: Specification) -> Adaptation | None:
    """Choose the spike and slab, unless the paper's prior suits the shape or the constraints."""
    n = data.statistics.n
    has_rows = data.summaries is None
    if request["prior"] is not None or names_the_papers_method(request):
        return None
    if wants_curves(request["curves"]):
        return _spike_and_slab("curves were asked for")
    if has_rows and n > len(data.encoding.names):
        return None
    penalty, feasible = penalty_and_support(data, spec)
    count = int(penalty.penalized.sum())
    if not count or (has_rows and n > count) or why_no_point_mass(feasible):
        return None
    why = f"the {n:,} rows do not outnumber the {count:,} penalised columns"
    if not has_rows:
        why = "the data are summary statistics"
    return _spike_and_slab(why)


def _spike_and_slab(why: str) -> Adaptation:
    return Adaptation("prior", "a spike-and-slab prior", why, str(use(prior="spike-slab")))
