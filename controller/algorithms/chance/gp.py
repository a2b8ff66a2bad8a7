"""The paper's own method: sequential geometric programmes, and greedy removal (algorithm 1).

Each programme is stated in the logarithms of its variables, where a monomial is affine and a
posynomial is a log-sum-exp. The paper's z1 and z2, which reach 1e30, appear as `median` and
`spread`: the mean and the variance of the fitted interference, in nepers.
"""

import warnings
from typing import Any

import numpy as np
from scipy.special import softmax

from controller.algorithms.chance.admission import all_fit
from controller.algorithms.chance.interference import log_variance
from controller.algorithms.chance.model import Problem, Scaled
from controller.algorithms.chance.power import Batch
from radios.errors import BadInput
from radios.units import Array, Indices

_TOLERANCE = 1e-4  # the paper's, but on the logarithm of the cost, as the cost itself is tiny
_MAX_PROGRAMMES = 200
_VIOLATED = 1e-5  # in nepers; less is the solver's own error
_TINY = 1e-20  # stands for a zero coefficient, which a posynomial cannot have


def cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError:
        raise BadInput(
            'method = "gp" needs cvxpy, which is not installed. Install it with '
            '`pip install "sdr-testbed[gp]"`, or use method = "direct".'
        ) from None
    return cvxpy


def remove_greedily(problem: Problem) -> Indices:
    """The links that are left when the worst offender is dropped again and again."""
    cvxpy()
    links = problem.screen()
    while len(links):
        scaled = Scaled.of(problem.among(links))
        log_power, shortfall = _least_violation(scaled)
        # P3 is solved only to a tolerance, so the exact test has the last word.
        if all_fit(scaled):
            break
        # A scaled power is the link's own load on its worst incumbent, where that limits it.
        share = log_power + np.log(scaled.unit_w * _worst_load_per_w(problem.among(links)))
        worst = shortfall.argmax() if shortfall.max() > _VIOLATED else share.argmax()  # eq. 22, 23
        links = np.delete(links, worst)
    return links


def best_powers(scaled: Scaled, start: Array | None = None) -> Array:
    """Problem P4, for links that all fit."""
    cp = cvxpy()
    batch = Batch(scaled, np.arange(len(scaled))[None])
    surplus = np.ones((1, len(scaled))) if start is None else batch.surplus(start[None])
    power = batch.within_limits(
        batch.filling(surplus / len(scaled), 1) if start is None else surplus
    )
    weight = scaled.weight / max(scaled.weight.max(), _TINY)
    heard = np.log(np.maximum(np.vstack([scaled.snr, np.ones(len(scaled))]), _TINY))
    unwanted = np.where(np.eye(len(scaled) + 1, len(scaled)) > 0, np.log(_TINY), heard)
    for _ in range(_MAX_PROGRAMMES):
        around = np.log(power[0])
        x = cp.Variable(len(scaled))
        # Eq. 33, with its denominator condensed to a monomial (eq. 29) and the constants left out.
        exponents = softmax(heard + np.append(around, 0)[:, None], axis=0)[:-1]
        cost = weight @ (_log_posynomials(unwanted, x) - exponents.T @ x)
        constraints = [x <= np.log(scaled.cap), _shortfall(scaled, x) <= 0]
        for incumbent in range(len(scaled.mean)):
            constraints += [each <= 0 for each in _excesses(scaled, incumbent, x, around)]
        if _minimise(cost, constraints) is None:
            break
        # The solver keeps constraints only to its tolerance; the answer must keep them exactly.
        following = batch.within_limits(batch.surplus(np.exp(x.value)[None]))
        gain = float(batch.rate(following)[0] - batch.rate(power)[0])
        if gain > 0:
            power = following
        if gain <= _TOLERANCE * scaled.weight.max():
            break
    best: Array = power[0]
    return best


def _worst_load_per_w(problem: Problem) -> Array:
    worst: Array = np.max(problem.solo_load_per_w(), axis=1, initial=_TINY)
    return worst


def _least_violation(scaled: Scaled) -> tuple[Array, Array]:
    """Problem P3: the logarithms of the powers, and of each floor's violation q."""
    cp = cvxpy()
    around, shortfall, cost = np.log(scaled.need), np.zeros(len(scaled)), np.inf
    for _ in range(_MAX_PROGRAMMES):
        x, log_q = cp.Variable(len(scaled)), cp.Variable(len(scaled), nonneg=True)
        violation = scaled.weight @ log_q
        # A link of no weight could fall for ever, so powers have a lower bound far under the need.
        constraints = [
            x <= np.log(scaled.cap),
            x >= np.log(scaled.need) - 30,
            _shortfall(scaled, x) <= log_q,
        ]
        for incumbent in range(len(scaled.mean)):
            log_v = cp.Variable(3, nonneg=True)
            violation += cp.sum(log_v)
            constraints.append(cp.hstack(_excesses(scaled, incumbent, x, around)) <= log_v)
        previous, reached = cost, _minimise(violation, constraints)
        if reached is None:
            break
        around, cost = x.value, reached
        shortfall = np.log(scaled.need + np.exp(around) @ scaled.coupling) - around
        if cost <= _VIOLATED or previous - cost <= _TOLERANCE:
            break
    return around, shortfall


def _log_posynomials(log_coefficients: Array, x: Any) -> Any:
    """A posynomial for each column: a term for each power, then a constant."""
    cp = cvxpy()
    terms = cp.reshape(cp.hstack([x, np.zeros(1)]), (-1, 1), order="C")
    return cp.log_sum_exp(log_coefficients + terms @ np.ones((1, x.size)), axis=0)


def _shortfall(scaled: Scaled, x: Any) -> Any:
    """The logarithm of each floor over its SINR (eq. 20c)."""
    coefficients = np.vstack([np.maximum(scaled.coupling, _TINY * scaled.need), scaled.need])
    return _log_posynomials(np.log(coefficients), x) - x


def _excesses(scaled: Scaled, incumbent: int, x: Any, around: Array) -> list[Any]:
    """Convex bounds on the logarithms of eq. 16, 17 and 18, which touch them at `around`."""
    cp = cvxpy()
    mean, covariance = scaled.mean[incumbent], scaled.covariance[incumbent]
    first, second = np.triu_indices(len(scaled))
    square = (covariance + np.outer(mean, mean))[first, second] * np.where(first == second, 1, 2)
    pairs = np.eye(len(scaled))[first] + np.eye(len(scaled))[second]
    log_mean, mean_monomial = _with_monomial(np.log(mean), np.eye(len(scaled)), x, around)
    log_square, square_monomial = _with_monomial(np.log(square), pairs, x, around)
    power = np.exp(around)
    deviation = max(float(log_variance(mean @ power, power @ covariance @ power)) ** 0.5, 1e-4)
    median, spread = cp.Variable(), cp.Variable(nonneg=True)
    # The tangent is taken in ln z2. The paper's, in z2, stops being a posynomial at 1 dB over.
    tangent = (spread / deviation + deviation) / 2
    return [
        4 * log_mean - square_monomial - 2 * median,
        log_square - 2 * mean_monomial - spread,
        # Beyond an outage of one half the tangent is no bound, so the median is held instead.
        median + max(scaled.deviations[incumbent], 0) * tangent,
    ]


def _with_monomial(
    log_coefficients: Array, exponents: Array, x: Any, around: Array
) -> tuple[Any, Any]:
    """A posynomial's logarithm, and that of its best monomial at `around` (eq. 29)."""
    terms = log_coefficients + exponents @ around
    monomial = np.logaddexp.reduce(terms) + softmax(terms) @ exponents @ (x - around)
    return cvxpy().log_sum_exp(log_coefficients + exponents @ x), monomial


def _minimise(cost: Any, constraints: list[Any]) -> float | None:
    """The least cost, or None if the solver fails; the caller then keeps its last point."""
    cp = cvxpy()
    programme = cp.Problem(cp.Minimize(cost), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            programme.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
    return float(programme.value) if programme.status in cp.settings.SOLUTION_PRESENT else None
