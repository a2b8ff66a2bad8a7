"""An equilibrium for games whose rounds circle for ever, by following a path to it.

Give every constraint a logarithmic barrier. While the barriers are heavy, the game has one
equilibrium, near the middle of the allowed powers. As they lighten it traces a smooth curve to an
equilibrium of the game itself. The curve may double back, so it is followed by its length.
"""

import contextlib
from dataclasses import replace

import numpy as np

from controller.algorithms.game.model import Game
from radios.units import Array

MOST_VARIABLES = 600  # the equations are dense, so larger games would take minutes
_LAST_BARRIER = 1e-10
_MAX_STEPS = 2000
_SHORTEST_STEP, _LONGEST_STEP = 1e-5, 0.4  # as a share of any slack, or of the barrier


def follow_path(game: Game) -> Array | None:
    """The powers as far along the path as rounding allows; None if the game is too large."""
    links, limits = game.incumbent_gain.shape
    if limits == 0 or links + limits + links * limits > MOST_VARIABLES:
        return None
    path = _Path(game)
    point, length = path.start(), _LONGEST_STEP
    heading = np.append(np.zeros(len(point) - 1), -1)
    # Where lambda and mu are not unique, the equations turn singular just before the end.
    with contextlib.suppress(np.linalg.LinAlgError):
        for _ in range(_MAX_STEPS):
            if point[-1] < _LAST_BARRIER or length < _SHORTEST_STEP:
                break
            heading = path.tangent(point, heading)
            reached = path.correct(point + length * heading, heading, allowed=length / 4)
            if reached is None:
                length /= 2
            else:
                point, length = reached, min(1.5 * length, _LONGEST_STEP)
    return point[:links] * path.unit_w


class _Path:
    """A point holds the variables of `Game.limit_rows`, and then the barrier's weight."""

    def __init__(self, game: Game) -> None:
        if game.robustness == 0:  # the same game, with every variable bounded
            game = replace(game, incumbent_gain_worst=game.incumbent_gain, robustness=1.0)
        self.unit_w = game.solo_power_w()
        self._links = len(game.incumbent_gain)
        self._snr = self.unit_w[:, None] * game.gain / game.noise_w
        rows, bounds = game.limit_rows(self.unit_w)
        identity = np.eye(rows.shape[1] + 1)
        limits = np.pad(rows.toarray(), ((0, 0), (0, 1)))
        # The slacks are constant + rows @ point. The last is the barrier's weight itself.
        self._rows = np.vstack([-limits, -identity[: self._links], identity])
        self._constant = np.concatenate([bounds, np.ones(self._links), np.zeros(len(identity))])

    def start(self) -> Array:
        point = np.full(self._rows.shape[1], 0.25 / np.abs(self._rows).sum(axis=1).max())
        point[: self._links] *= point[0]
        point[-1] = 100 * self._links
        fixed_barrier = np.append(np.zeros(len(point) - 1), 1)
        for _ in range(_MAX_STEPS):
            step = self._newton(point, fixed_barrier)
            point += step / (1 + self._size(point, step))
            if self._size(point, step) < 1e-6:
                break
        return point

    def tangent(self, point: Array, heading: Array) -> Array:
        """The path's direction, on the side of `heading`."""
        system, _ = self._linearised(point, heading)
        tangent = np.linalg.solve(system, np.append(np.zeros(len(point) - 1), 1))
        return tangent / self._size(point, tangent)

    def correct(self, point: Array, heading: Array, allowed: float) -> Array | None:
        """Back to the path, across `heading`; None if that is farther than `allowed`."""
        for _ in range(6):
            step = self._newton(point, heading)
            size = self._size(point, step)
            if not size < allowed:
                return None
            point, allowed = point + step, size
            if size < 1e-4:
                return point
        return None

    def _size(self, point: Array, step: Array) -> float:
        return float(np.max(np.abs(self._rows @ step) / (self._constant + self._rows @ point)))

    def _newton(self, point: Array, heading: Array) -> Array:
        system, imbalance = self._linearised(point, heading)
        return np.linalg.solve(system, np.append(-imbalance, 0))

    def _linearised(self, point: Array, heading: Array) -> tuple[Array, Array]:
        """Each variable's net pull and its derivatives, with a last row that measures along."""
        links, barrier = self._links, point[-1]
        relative = self._rows / (self._constant + self._rows @ point)[:, None]
        metric = relative.T @ relative
        push = relative[:, :-1].sum(axis=0)
        heard = 1 + point[:links] @ self._snr
        slope = np.diagonal(self._snr) / heard
        imbalance = barrier * push
        imbalance[:links] += slope
        system = -barrier * metric
        system[:links, :links] -= (slope / heard)[:, None] * self._snr.T
        system[:-1, -1] = push
        along = metric @ heading
        system[-1] = along / (np.abs(along).max() or 1)
        return system, imbalance
