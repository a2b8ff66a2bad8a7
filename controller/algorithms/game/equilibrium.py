"""Rounds until the powers rest, and a check of the result that shares no code with them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog, root

from controller.algorithms.game.model import Game
from controller.algorithms.game.rounds import play_round
from radios.units import Array

ACCEPTED_GAP = 1e-6
_RESTARTS = 12
_PATIENCE = 100  # rounds before Newton's method takes over
_AT_REST = 1e-8  # the largest move in a round, as a share of what the link may send alone


@dataclass(frozen=True)
class Equilibrium:
    power_w: Array
    rounds: int
    gap: float  # see `equilibrium_gap`

    @property
    def verified(self) -> bool:
        """False if the rounds never came to rest. The powers keep every limit even then."""
        return self.gap < ACCEPTED_GAP


class Damping:
    """Halves the step while successive rounds swing to and fro, and restores it afterwards."""

    def __init__(self) -> None:
        self._share = 1.0
        self._last_move: Array | None = None

    def share(self, move: Array) -> float:
        """How much of this round's move to take."""
        last, self._last_move = self._last_move, move
        if last is not None:
            swinging = move @ last < -0.25 * (last @ last)
            self._share = max(self._share / 2, 0.05) if swinging else min(self._share * 1.1, 1.0)
        return self._share


def solve(game: Game) -> Equilibrium:
    """The equilibrium that is reached from silence. There can be others.

    Under strong coupling the rounds can circle an equilibrium for ever, or creep towards it.
    Newton's method then takes over, and if that fails the rounds start again elsewhere.
    """
    unit_w = np.maximum(game.solo_power_w(), np.finfo(float).tiny)
    played: list[tuple[float, Array]] = []  # how far each round moved, and its powers

    def move(share: Array) -> Array:
        answer_w = play_round(game, np.clip(share, 0, 1) * unit_w)
        step = answer_w / unit_w - share
        played.append((float(np.max(np.abs(step), initial=0)), answer_w))
        return step

    def settles(share: Array) -> bool:
        damping, path = Damping(), []
        for _ in range(_PATIENCE):
            step = move(share)
            if played[-1][0] < _AT_REST:
                return True
            share = share + damping.share(step) * step
            path.append(share)
        options = {"maxfev": _PATIENCE // 2 + len(share), "eps": 1e-10, "xtol": 1e-10}
        # The offset of 1 keeps the finite differences of a silent link from vanishing.
        found = (
            root(lambda above: move(above - 1), guess + 1, options=options)
            for guess in (share, np.mean(path[_PATIENCE // 4 :], axis=0))
        )
        return any(np.max(np.abs(each.fun)) < _AT_REST for each in found)

    elsewhere = np.random.default_rng(0).random((_RESTARTS, len(unit_w))) ** 4
    for start in (np.zeros(len(unit_w)), *elsewhere):
        if settles(start):
            break
    power_w = min(played, key=lambda each: each[0])[1]
    return Equilibrium(power_w, len(played), equilibrium_gap(game, power_w))


def equilibrium_gap(game: Game, power_w: Array) -> float:
    """Zero only at an equilibrium with common multipliers; infinite beyond a cap or a limit.

    With F the slope of each link's rate in its own power, it is the share of max F.y, over all
    allowed powers y, that F.p falls short of. That is one linear programme.
    """
    within = 1 + 1e-9
    if not (
        np.all((power_w >= 0) & (power_w <= game.max_power_w * within))
        and np.all(game.robust_load(power_w) <= within)
    ):
        return np.inf
    slope = np.diagonal(game.gain) / (power_w @ game.gain + game.noise_w)
    unit_w = game.solo_power_w()
    scale = np.max(slope * unit_w, initial=0)
    if scale == 0:
        return 0.0
    best = scale * _best_linear(game, slope * unit_w / scale, unit_w)
    return max(0.0, 1 - float(slope @ power_w / best))


def _best_linear(game: Game, value: Array, unit_w: Array) -> float:
    """The largest value.x for powers x * unit_w, under the dual form of the limits (eq. 8)."""
    links, limits = game.incumbent_gain.shape
    if limits == 0:
        return float(value.sum())
    per_unit = unit_w[:, None] / game.threshold_w
    each_limit = sparse.identity(limits)
    spread = sparse.kron(each_limit, np.ones((links, 1)))
    excess = sparse.vstack([sparse.diags(column) for column in (game.excess_gain * per_unit).T])
    rows = sparse.bmat(
        [
            [(game.incumbent_gain * per_unit).T, game.robustness * each_limit, spread.T],
            [excess, -spread, -sparse.identity(links * limits)],
        ]
    )
    auxiliaries = limits + links * limits
    result = linprog(
        np.concatenate([-value, np.zeros(auxiliaries)]),
        A_ub=rows,
        b_ub=np.concatenate([np.ones(limits), np.zeros(links * limits)]),
        bounds=[(0, 1)] * links + [(0, None)] * auxiliaries,
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    return -float(result.fun) if result.success else np.inf
