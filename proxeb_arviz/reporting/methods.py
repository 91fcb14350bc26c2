"""What was fitted and how: as a list of facts, and as a paragraph to quote."""

from typing import Any

import numpy as np
import xarray as xr

from .._common.types import Array
from .._common.words import in_words, number
from ..data.encoding.curves import WIDTH, curve_term
from ..data.tables.named_table import not_among
from ..decisions.scale import baselines, response_of
from ..decisions.unshrunk import laplace_rates
from ..model.prior.prior import Prior
from ..results.fit import EFFICIENCY, Fit
from ..validation.scores import held_out_words
from .answer import Answer
from .meaning import what_was_imputed

CITATION = (
    'Roxanas, "Proximal Empirical Bayes for Sparse Regression with Posterior Decision Support"'
)

_SAMPLERS = {
    "myula": "the Moreau-Yosida unadjusted Langevin algorithm",
    "mala": "a Metropolis-adjusted Langevin algorithm on the Moreau-smoothed posterior",
}
_HELD_PATTERN = "That noise was estimated from a first fit's residuals, and then held fixed."
_UNSHRUNK = (
    "We took the prior's pull out of the estimates and intervals, by finding the normal likelihood "
    "that gives each coefficient's posterior mean and variance (Minka 2001)."
)


def _model(fit: Fit) -> str:
    if fit.problem.summaries is not None:
        return "linear regression on z scores"
    return fit.model.likelihood.model_words()


def _prior(fit: Fit) -> str:
    prior: Any = fit.model.prior
    if prior.is_flat:
        return "flat priors"
    names = fit.names[~fit.model.design.fixed]
    parts = list[str]()

    def unusual(values: Any) -> str:
        odd = np.flatnonzero(prior.penalized & (values != 1))
        return in_words(f"{names[j]} {values[j]:.3g}" for j in odd)

    if getattr(prior, "inclusion", None):
        parts.append(f"a prior probability of inclusion of {prior.inclusion:g}")
    if getattr(prior, "odds", None) is not None and unusual(prior.odds):
        parts.append(f"relative prior odds for {unusual(prior.odds)}")
    curves = map(curve_term, fit.problem.encoding.curves)
    groups = not_among(prior.groups, list(curves))
    if groups:
        parts.append(f"the columns of {in_words(groups)} entering together")
    if prior.l1_ratio < 1:
        parts.append(f"an l1 ratio of {prior.l1_ratio:.3g}")
    if prior.separable and not prior.adaptive and unusual(prior.weight):
        parts.append(f"penalty weights for {unusual(prior.weight)}")
    words = Prior.named(fit.records["settings"]["prior"]["name"]).words
    return words + (f" ({'; '.join(parts)})" if parts else "")


def _data(fit: Fit) -> str:
    """Sentences on how the table became the rows and the columns."""
    encoding = fit.problem.encoding
    preparation = encoding.preparation
    parts = list[str]()
    if encoding.recipe is not None:
        parts.append(f"The formula was {encoding.recipe.text.strip()}.")
    elif "y" in encoding.titles:
        sentence = f"The response was {encoding.titles['y']}"
        if encoding.named:
            sentence += f", and the predictors were {in_words(encoding.columns, 15)}"
        parts.append(f"{sentence}.")
    if preparation.missing_codes:
        parts.append(f"We took {in_words(preparation.missing_codes)} to mean missing.")
    parts += fit.problem.summaries.reading if fit.problem.summaries else ()
    parts += [dropped.sentence for dropped in fit.problem.dropped]
    parts += [what_was_imputed(fit), _how_imputed(fit)]
    if preparation.counts:
        parts.append(
            f"The counts of {in_words(preparation.counts, 3)} became log proportions, with "
            f"{preparation.pseudocount:g} in place of zero."
        )
    levels = [f"{b!r} for {f}" for f, (b, _) in baselines(encoding).items() if b is not None]
    if levels:
        parts.append(f"The baseline level was {in_words(levels)}.")
    for origin in encoding.origins.values():
        if "events" in origin:
            events, others = (in_words(map(repr, origin[key])) for key in ("events", "others"))
            rest = f", and {others} as 0" if others else ""
            parts.append(f"In {origin['column']}, we coded {events} as 1{rest}.")
    parts.append(fit.model.likelihood.coding_sentence())
    return _sentences(parts)


def _how_imputed(fit: Fit) -> str:
    if not fit.model.design.is_imputed:
        return ""
    return (
        "They were drawn within the sampler, from regressions on the other predictors and from "
        "this model's own likelihood (Bartlett, Seaman, White and Carpenter 2015)."
    )


def _sentences(parts: list[str]) -> str:
    """The parts that are not empty, each followed by a space."""
    return "".join(f"{part} " for part in parts if part)


def _treatment(fit: Fit) -> str:
    treatment = fit.problem.treatment
    if treatment is None:
        return ""
    sentence = f"The treatment was {in_words(treatment.names)}."
    if treatment.direction is None:
        return f"{sentence} No penalised column predicted it, so it needed no propensity score."
    return (
        f"{sentence} We also adjusted, with a flat prior, for its propensity score from a linear "
        f"spike-and-slab regression, which explained {max(treatment.explained):.0%} of its "
        "variance."
    )


def _sampler(fit: Fit) -> str:
    if fit.foreign:
        return f"another library ({fit.attrs['aligned_from'].partition(':')[0]})"
    if EFFICIENCY in fit.records["sampler_plan"]:
        return (
            "a Gibbs sampler on the likelihood's quadratic expansion, made exact by importance "
            "resampling"
        )
    return _SAMPLERS.get(fit.records["settings"]["sampler"]["name"], "an exact Gibbs sampler")


def _chains(fit: Fit) -> str:
    chains, draws, _ = fit.beta.shape
    return f"{chains} chain{'s' if chains > 1 else ''} of {draws:,} draws"


def _run(fit: Fit) -> str:
    if fit.foreign:
        return ""
    tune, thin = (fit.records["settings"][name] for name in ("tune", "thin"))
    kept = f", keeping one step in {thin}" if thin > 1 else ""
    return f", from the seed {fit.seed} and after {tune:,} steps of warm-up{kept}"


def _constraints(fit: Fit) -> str:
    support = fit.model.support
    targets = fit.groups["constant_data"].get("hard_b", np.zeros(len(support.hard)))
    parts = [_equation(fit, row, float(b)) for row, b in zip(support.hard, targets, strict=True)]
    soft = (fit.groups["constant_data"].get(f"soft_{name}", ()) for name in ("b", "tau"))
    for row, b, tau in zip(support.soft, *soft, strict=True):
        parts.append(f"{_equation(fit, row, float(b))} to within an sd of {number(float(tau))}")
    for end, word in zip(support.limits(len(fit.names)), ("lower", "upper"), strict=True):
        for value in np.unique(end[np.isfinite(end)]):
            parts.append(f"the {word} bound {value:g} on {in_words(fit.names[end == value], 3)}")
    return in_words(parts)


def _equation(fit: Fit, row: Array, target: float) -> str:
    involved = np.flatnonzero(row)
    terms = [fit.names[j] if row[j] == 1 else f"{row[j]:g} times {fit.names[j]}" for j in involved]
    return f"a sum of {target:g} for {in_words(terms, 5)}"


def _random(fit: Fit) -> str:
    random = fit.model.random
    parts = []
    for factor in random.factors:
        effect = (
            f"a slope on {factor['name'].rpartition('|')[0]}"
            if "slope" in factor
            else "an intercept"
        )
        clusters = ":".join(factor["columns"])
        parts.append(f"{effect} for each of the {len(factor['levels']):,} clusters of {clusters}")
    if random.pairs:
        parts.append("the correlations of the effects that share a term")
    if random.related:
        parts.append("an effect on each row, whose covariance was the kinship")
    if random.background:
        parts.append("a small normal effect of every predictor")
    return in_words(parts)


def _weights(fit: Fit) -> str:
    design, titles = fit.model.design, fit.problem.encoding.titles

    def named(words: str, key: str) -> str:
        return words + (f" from {titles[key]}" if key in titles else "")

    kind = "frequency" if fit.model.likelihood.weights_are_frequencies else "precision"
    parts = []
    if design.precision is not None and not np.allclose(design.precision, 1):
        parts.append(named(f"{kind} weights", "weights"))
    if design.counts is not None:
        subject = named("sampling weights", "sampling_weights")
        parts.append(f"{subject} scaled to their effective sample size of {design.size:,.0f}")
    if design.offset is not None:
        parts.append(named("an offset", "offset"))
    for declared in fit.model.likelihood.columns:
        if declared.name in titles:
            parts.append(named(f"the {declared.words or declared.name}", declared.name))
    locus = fit.problem.summaries
    if locus is not None:
        people = f"a panel of {locus.panel_size:,}" if locus.panel_size else "the same people"
        assumed = ", a size that was assumed" if locus.assumed else ""
        parts.append(f"correlations from {people}{assumed}")
    return f", with {in_words(parts)}" if parts else ""


def _theta(fit: Fit) -> str:
    theta = number(fit.model.prior.theta)
    asked = fit.records["settings"]["theta"]
    if not fit.calibration.matters:
        return "had no effect under these constraints"
    if isinstance(asked, dict):
        return f"was set to {theta} by maximum marginal likelihood, and then held fixed"
    return f"was sampled, with median {theta}" if asked == "sample" else f"was fixed at {theta}"


def facts(fit: Fit) -> dict[str, str]:
    design, recipe = fit.model.design, fit.problem.encoding.recipe
    p = len(fit.names) - WIDTH * len(fit.problem.encoding.curves)
    response_is_named = "y" in fit.problem.encoding.titles or recipe is not None
    found = {
        "Data": f"{design.n:,} rows and {p:,} predictors{_weights(fit)}",
        "Response": response_of(fit) if response_is_named else "",
        "Treatment": in_words(fit.problem.treatment.names) if fit.problem.treatment else "",
        "Formula": "" if recipe is None else recipe.text,
        "Model": _model(fit),
        "Random effects": _random(fit),
        "Likelihood": fit.model.likelihood.describe(),
        "Prior": _prior(fit),
        "Shrinkage": "" if fit.model.prior.is_flat else f"theta {_theta(fit)}",
        "Constraints": _constraints(fit),
        "Sampler": f"{_sampler(fit)}, with {_chains(fit)}",
        "Seed": "" if fit.foreign else str(fit.seed),
        "Software": f"proxeb_arviz {fit.attrs['inference_library_version']}",
        "Fitted": str(fit.attrs["created_at"])[:10],
    }
    if fit.foreign:  # Only its data are known to be ours.
        found = {name: found[name] for name in ("Data", "Sampler")}
    return {name: text for name, text in found.items() if text}


def paragraph(answer: Answer, fit: Fit) -> str:
    design = fit.model.design
    p = len(fit.names) - WIDTH * len(fit.problem.encoding.curves)
    worst = answer.table["r_hat"].max()
    sampling = (
        f"We drew {_chains(fit)} with {_sampler(fit)}{_run(fit)}"
        + (f"; the largest R-hat of a coefficient was {worst:.3f}" if np.isfinite(worst) else "")
        + ". "
        + _sentences([answer.rule_words])
    )
    software = f"proxeb_arviz {fit.attrs['inference_library_version']}, which follows {CITATION}."
    if fit.foreign:
        return f"{sampling}The draws were assessed with {software}"
    scaled = ", on standardised predictors" if fit.records["settings"]["standardize"] else ""
    flat = fit.names[~fit.penalized]
    limits = _constraints(fit)
    random = _random(fit)
    choices = fit.problem.adaptations
    sentences = [
        f"We fitted a {_model(fit)} to {design.n:,} observations of {p:,} predictors"
        f"{_weights(fit)}.",
        *(f"We chose that model because {c.why}." for c in choices if c.code == "family"),
        _data(fit).strip(),
    ]
    if not design.intercept and design.X is not None:
        sentences.append("There was no intercept.")
    sentences.append(f"The coefficients had {_prior(fit)}{scaled}.")
    if fit.problem.encoding.curves:
        sentences.append(
            f"Beside its line, each of {in_words(fit.problem.encoding.curves)} could have a "
            "natural cubic spline with five knots, and was selected if it had either."
        )
    if random:
        sentences.append(f"The random effects, with sampled variances, were {random}.")
    if len(flat) and answer.selects:
        sentences.append(f"Flat priors were given to {in_words(flat)}.")
    sentences += [choice.sentence for choice in choices if choice.code != "family"]
    if fit.problem.pattern is not None:
        sentences.append(_HELD_PATTERN)
    sentences.append(_treatment(fit))
    if limits:
        sentences.append(f"We imposed {limits}.")
    sentences.append(fit.model.likelihood.parameters_sentence())
    if answer.selects:
        sentences.append(f"The shrinkage parameter {_theta(fit)}.")
    if laplace_rates(fit).any():
        sentences.append(_UNSHRUNK)
    validated = _sentences([_validation(answer.validation)])
    return f"{_sentences(sentences)}{sampling}{validated}The analysis used {software}"


def _validation(validation: xr.Dataset | None) -> str:
    if validation is None:
        return ""
    sentence = f"We validated the predictions {held_out_words(validation)}"
    if "folds" in validation.attrs:
        sentence += ", in which each fold repeated every step that used the response"
    return f"{sentence}, and took the scores' intervals from a Bayesian bootstrap."
