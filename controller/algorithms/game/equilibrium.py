"""Rounds until the powers rest, and a check of the result that shares no code with them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from controller.algorithms.game.continuation import follow_path
from controller.algorithms.game.model import Game
from controller.algorithms.game.rounds import play_round
from radios.units import Array

ACCEPTED_GAP = 1e-6
_MAX_ROUNDS = 1000
_PATIENCE = 200  # rounds before continuation is tried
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

    Under strong coupling the rounds can circle for ever. Continuation then finds one.
    """
    unit_w = np.maximum(game.solo_power_w(), np.finfo(float).tiny)
    power_w, damping = np.zeros(len(unit_w)), Damping()
    for rounds in range(1, _MAX_ROUNDS + 1):
        answer_w = play_round(game, power_w)
        move = (answer_w - power_w) / unit_w
        if np.max(np.abs(move), initial=0) < _AT_REST:
            break
        power_w = power_w + damping.share(move) * (answer_w - power_w)
        if rounds == _PATIENCE and (end_w := follow_path(game)) is not None:
            answer_w = play_round(game, end_w)
            if equilibrium_gap(game, answer_w) < ACCEPTED_GAP:
                break
    return Equilibrium(answer_w, rounds, equilibrium_gap(game, answer_w))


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
    rows, bounds = game.limit_rows(unit_w)
    auxiliaries = limits + links * limits
    result = linprog(
        np.concatenate([-value, np.zeros(auxiliaries)]),
        A_ub=rows,
        b_ub=bounds,
        bounds=[(0, 1)] * links + [(0, None)] * auxiliaries,
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    return -float(result.fun) if result.success else np.inf
