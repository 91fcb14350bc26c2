"""The exceptions and warnings that the package raises."""

from collections.abc import Iterable
from typing import NamedTuple


class InputError(ValueError):
    """The data, a setting or a file cannot be used. The message names the cause.

    Parameters
    ----------
    message : str
        What happened, and what to do about it.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> X, y = pe.datasets.load_diabetes()
    >>> try:
    ...     pe.fit(X, y, draws=0)
    ... except pe.InputError as error:
    ...     print(error)
    draws must be a whole number of at least 1; got 0.
    """


class ExactFitError(InputError):
    """The predictors leave no noise to estimate."""


class SamplingError(RuntimeError):
    """A chain left the finite numbers, so it has no result to return.

    Parameters
    ----------
    message : str
        What happened, and what to do about it.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> issubclass(pe.SamplingError, RuntimeError)
    True
    """


class ProxEBWarning(UserWarning):
    """A result is doubtful. The message says what to do.

    Parameters
    ----------
    message : str
        What happened, and what to do about it.

    Examples
    --------
    >>> import warnings
    >>> import proxeb_arviz as pe
    >>> with warnings.catch_warnings(action="error", category=pe.ProxEBWarning):
    ...     idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    """


class ConvergenceWarning(ProxEBWarning):
    """The chains, theta or the MAP have not settled.

    Parameters
    ----------
    message : str
        What happened, and what to do about it.

    Examples
    --------
    >>> import warnings
    >>> import proxeb_arviz as pe
    >>> with warnings.catch_warnings(action="error", category=pe.ConvergenceWarning):
    ...     idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    """


class InterruptedWarning(ProxEBWarning):
    """Sampling was stopped early, and the draws so far were kept.

    Parameters
    ----------
    message : str
        What happened, and what to do about it.

    Examples
    --------
    >>> import warnings
    >>> import proxeb_arviz as pe
    >>> with warnings.catch_warnings(action="error", category=pe.InterruptedWarning):
    ...     idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    """


class DataWarning(ProxEBWarning):
    """Something in the data changed what was fitted, or weakens it.

    Parameters
    ----------
    message : str
        What happened, and what to do about it.

    Examples
    --------
    >>> import warnings
    >>> import proxeb_arviz as pe
    >>> with warnings.catch_warnings(action="ignore", category=pe.DataWarning):
    ...     idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    """


class NoSignalWarning(ProxEBWarning):
    """The data cannot be told from noise.

    Parameters
    ----------
    message : str
        What happened, and what to do about it.

    Examples
    --------
    >>> import warnings
    >>> import proxeb_arviz as pe
    >>> with warnings.catch_warnings(action="ignore", category=pe.NoSignalWarning):
    ...     idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    """


class Notice(NamedTuple):
    """A warning held as a value, so that it can be saved or cross a process boundary."""

    category: type[ProxEBWarning]
    message: str


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote a few items for a message, and count the rest."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def sliced_away(what: str) -> InputError:
    return InputError(
        f"This needs the whole fit, and some {what} were sliced away, repeated or renamed in part. "
        "Pass the whole fit, and slice the result."
    )
