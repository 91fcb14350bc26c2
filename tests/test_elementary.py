import numpy as np

from proxeb_arviz._runtime.compiling import bind, routine
from proxeb_arviz._runtime.elementary import exp, softplus
from proxeb_arviz._runtime.structs import Struct, Vector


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
