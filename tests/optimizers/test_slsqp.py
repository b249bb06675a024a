import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

from qrse.optimizers.slsqp import ACCURACY, MOST_STEPS, minimum


def waves(seed, size):
    """Curved downwards in places, so that the damping and the line search both act."""
    rng = np.random.default_rng(seed)
    turns, heights = rng.normal(size=(3 * size, size)), rng.normal(size=3 * size)
    return (
        lambda x: float(heights @ np.cos(turns @ x)),
        lambda x: -(heights * np.sin(turns @ x)) @ turns,
        rng.normal(size=size),
    )


PROBLEMS = [
    *(waves(seed, size) for seed, size in enumerate([1, 1, 2, 2, 3, 4, 5, 6])),
    (rosen, rosen_der, np.array([-1.2, 1.0, 0.3])),
    (lambda x: float(x @ x), lambda x: 2 * x, np.zeros(2)),  # at the minimum
    (lambda x: 1.0, lambda x: np.ones(2), np.zeros(2)),  # no trial gains anything
]


@pytest.mark.parametrize(("function", "gradient", "start"), PROBLEMS)
def test_it_asks_for_the_same_points_as_scipy(function, gradient, start):
    def noted(calls, name, evaluate):
        return lambda x: calls.append((name, x.copy())) or evaluate(x)

    own, theirs, options = [], [], {"ftol": ACCURACY, "maxiter": MOST_STEPS}
    _, value = minimum(noted(own, "f", function), noted(own, "g", gradient), start)
    f, g = noted(theirs, "f", function), noted(theirs, "g", gradient)
    expected = minimize(f, start, jac=g, method="SLSQP", options=options)
    assert value == pytest.approx(expected.fun, abs=1e-11)
    for (name, point), (their_name, their_point) in zip(own[:30], theirs[:30], strict=True):
        assert name == their_name
        assert point == pytest.approx(their_point, abs=1e-7)
