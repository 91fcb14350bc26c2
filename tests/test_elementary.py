import numpy as np
from scipy import stats

from proxeb_arviz._runtime.compiling import bind, routine
from proxeb_arviz._runtime.elementary import exp, log, softplus
from proxeb_arviz._runtime.random import Generator, fill_exponential, fill_uniform
from proxeb_arviz._runtime.structs import Grid, Struct, Vector


class Values(Struct):
    x: Vector
    exp: Vector
    softplus: Vector


@routine
def evaluate(values: Values) -> None:
    for i, x in enumerate(values.x):
        values.exp[i], values.softplus[i] = exp(x), softplus(x, exp(-abs(x)))


def test_the_exponential_and_the_softplus_have_twelve_digits():
    x = np.concatenate([np.linspace(-600, 600, 20_001), np.linspace(-3, 3, 2001)])
    values = Values(x=x, exp=0 * x, softplus=0 * x)
    bind(evaluate, values)()
    np.testing.assert_allclose(values.exp, np.exp(x), rtol=1e-12)
    np.testing.assert_allclose(values.softplus, np.logaddexp(0, x), rtol=1e-12)


class Logs(Struct):
    x: Vector


@routine
def take_logs(values: Logs) -> None:
    for i in range(len(values.x)):
        values.x[i] = log(values.x[i])


def test_the_logarithm_has_thirteen_digits():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 20_001), 1 + np.linspace(-1e-9, 1e-9, 11)])
    values = Logs(x=x.copy())
    bind(take_logs, values)()
    np.testing.assert_allclose(values.x, np.log(x), rtol=1e-13)


class Fills(Struct):
    rng: Generator
    uniform: Grid
    exponential: Grid


@routine
def fill(fills: Fills) -> None:
    for row in range(len(fills.uniform)):
        fill_uniform(fills.rng, fills.uniform[row], 0.5)
        fill_exponential(fills.rng, fills.exponential[row])


def test_filled_numbers_have_their_distributions_and_are_independent():
    uniform, exponential = np.zeros((2, 2000, 101))
    rng = Generator.of(np.random.default_rng(0))
    bind(fill, Fills(rng=rng, uniform=uniform, exponential=exponential))()
    assert stats.kstest(uniform.ravel(), "uniform", (-0.5, 1)).pvalue > 1e-4
    assert stats.kstest(exponential.ravel(), "expon").pvalue > 1e-4
    assert len(np.unique(uniform)) == uniform.size
    for other in (np.roll(uniform, 1, 0), np.roll(uniform, 1, 1), np.exp(-exponential) - 0.5):
        counts = np.histogram2d(uniform.ravel(), other.ravel(), 20, [(-0.5, 0.5)] * 2)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-4
