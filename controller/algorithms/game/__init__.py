"""The robust power-control game of Gong, Wang and Duan. See docs/algorithms/gong.md."""

from controller.algorithms.game.equilibrium import Equilibrium, equilibrium_gap, solve
from controller.algorithms.game.model import Game
from controller.algorithms.game.rounds import play_round
from controller.algorithms.game.uncertainty import (
    divergence,
    lognormal_gains,
    worst_case_mean,
)

__all__ = [
    "Equilibrium",
    "Game",
    "divergence",
    "equilibrium_gap",
    "lognormal_gains",
    "play_round",
    "solve",
    "worst_case_mean",
]
