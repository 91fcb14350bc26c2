"""What was fitted and how: as a list of facts, and as a paragraph to quote."""

import numpy as np

from ..families.summarised import Summarised
from ..model.model import Prior
from ..results.fit import Fit
from .answer import Answer, in_words, number

CITATION = (
    'Roxanas, "Proximal Empirical Bayes for Sparse Regression with Posterior Decision Support"'
)

_SAMPLERS = {
    "myula": "the Moreau-Yosida unadjusted Langevin algorithm",
    "mala": "a Metropolis-adjusted Langevin algorithm on the Moreau-smoothed posterior",
}


def _model(fit: Fit) -> str:
    settings = fit.records["settings"]
    if settings["learning_rate"]:
        return f"linear model under squared loss, with learning rate {settings['learning_rate']:g}"
    return fit.model.likelihood.words


def _prior(fit: Fit) -> str:
    return Prior.named(fit.records["settings"]["prior"]["name"]).words


def _sampler(fit: Fit) -> str:
    if fit.foreign:
        return f"another library ({fit.attrs['aligned_from'].partition(':')[0]})"
    return _SAMPLERS.get(fit.records["settings"]["sampler"]["name"], "an exact Gibbs sampler")


def _chains(fit: Fit) -> str:
    chains, draws, _ = fit.beta.shape
    return f"{chains} chain{'s' if chains > 1 else ''} of {draws:,} draws"


def _constraints(fit: Fit) -> str:
    support = fit.model.support
    bounded = int(np.isfinite(support.limits(len(fit.names))).any(axis=0).sum())
    counts = {
        "exact linear constraint": len(support.hard),
        "soft linear constraint": len(support.soft),
    }
    parts = [f"{count} {kind}{'s' if count > 1 else ''}" for kind, count in counts.items() if count]
    return in_words(parts + ([f"bounds on {bounded:,} of the coefficients"] if bounded else []))


def _random(fit: Fit) -> str:
    random = fit.model.random
    parts = [
        f"an intercept for each of the {len(f['levels']):,} clusters of {f['name']}"
        for f in random.factors
    ]
    parts += ["an effect on each row, whose covariance was the kinship"] * random.related
    return in_words(parts + ["a small normal effect of every predictor"] * random.background)


def _weights(fit: Fit) -> str:
    design = fit.model.design
    parts = ["weights"] * (design.weights is not None)
    if design.counts is not None:
        parts = [f"sampling weights scaled to their effective sample size of {design.size:,.0f}"]
    parts += ["an offset"] * (design.offset is not None)
    if isinstance(locus := fit.model.likelihood, Summarised):
        people = f"a panel of {locus.panel_size:,}" if locus.panel_size else "the same people"
        parts.append(f"correlations from {people}" + ", a size that was assumed" * locus.assumed)
    return f", with {in_words(parts)}" if parts else ""


def _theta(fit: Fit) -> str:
    theta, asked = number(fit.model.prior.theta), fit.records["settings"]["theta"]
    if not fit.calibration.matters:
        return "had no effect under these constraints"
    if isinstance(asked, dict):
        return f"was set to {theta} by maximum marginal likelihood, and then held fixed"
    return f"was sampled, with median {theta}" if asked == "sample" else f"was fixed at {theta}"


def _sigma(fit: Fit) -> str:
    sigma, method, _ = fit.model.likelihood.noise
    if "alpha" in fit.scalars:
        return f"Its alpha was sampled, with median {number(np.median(fit.scalars['alpha']))}. "
    if method in ("none", "learning_rate"):
        return ""
    how = {"sample": "was sampled, with median {}", "given": "was fixed at {}"}
    how["panel"] = "was fixed at {}, which allows for the error of the correlations"
    how.setdefault(method, "was estimated as {}, and then held fixed")
    return f"The noise scale {how[method].format(number(sigma))}. "


def facts(fit: Fit) -> dict[str, str]:
    design, recipe = fit.model.design, fit.problem.encoding.recipe
    p = len(fit.names)
    found = {
        "Data": f"{design.n:,} rows and {p:,} predictors{_weights(fit)}",
        "Formula": "" if recipe is None else recipe.text,
        "Model": _model(fit),
        "Random effects": _random(fit),
        "Likelihood": fit.model.likelihood.describe(),
        "Prior": _prior(fit),
        "Shrinkage": f"theta {_theta(fit)}",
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
    design, p = fit.model.design, len(fit.names)
    worst = answer.table["r_hat"].max()
    sampling = (
        f"We drew {_chains(fit)} with {_sampler(fit)}"
        + (f"; the largest R-hat of a coefficient was {worst:.3f}" if np.isfinite(worst) else "")
        + f". {answer.rule.words} "
    )
    software = f"proxeb_arviz {fit.attrs['inference_library_version']}, which follows {CITATION}."
    if fit.foreign:
        return f"{sampling}The draws were assessed with {software}"
    scaled = ", on standardised predictors" if fit.records["settings"].get("standardize") else ""
    flat, limits = fit.names[~fit.penalized], _constraints(fit)
    return (
        f"We fitted a {_model(fit)} to {design.n:,} observations of {p:,} predictors"
        f"{_weights(fit)}. The coefficients had {_prior(fit)}{scaled}. "
        + (
            f"The random effects, with sampled variances, were {_random(fit)}. "
            if _random(fit)
            else ""
        )
        + (f"Flat priors were given to {in_words(flat)}. " if len(flat) else "")
        + (f"We imposed {limits}. " if limits else "")
        + f"{_sigma(fit)}The shrinkage parameter {_theta(fit)}. {sampling}"
        + f"The analysis used {software}"
    )
