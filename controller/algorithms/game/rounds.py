"""One round of the game: every link answers the interference that it meets, at common prices."""

import numpy as np

from controller.algorithms.game.model import Game
from controller.algorithms.game.water_filling import fill
from controller.algorithms.rates import cross_gain
from radios.units import Array

_LEAST_SINR = 1e-12  # a link that cannot reach this, even alone, has nothing to play for


def play_round(game: Game, power_w: Array) -> Array:
    """The powers that follow `power_w`. They keep every cap and limit, whatever `power_w` was.

    With u = (interference + noise) / own gain at `power_w`, they maximise the sum of ln(u + p).
    The fixed points are the equilibria with common multipliers (Gong et al., lemma 1). This
    stands in for the paper's algorithm 1, which comes to rest beyond the limit.
    """
    solo_w = game.solo_power_w()
    signal_w = solo_w * np.diagonal(game.gain)
    playing = signal_w > _LEAST_SINR * game.noise_w
    answer_w = np.where(playing, game.max_power_w, 0.0)
    # A limit that holds with everyone at full power holds always.
    binding = game.robust_load(answer_w) > 1
    playing &= np.any((game.incumbent_gain + game.excess_gain)[:, binding] > 0, axis=1)
    if not playing.any():
        return answer_w

    unit_w = solo_w[playing]
    per_unit = unit_w[:, None] / game.threshold_w[binding]
    disturbance_w = power_w @ cross_gain(game.gain) + game.noise_w
    answer_w[playing] = unit_w * fill(
        depth=disturbance_w[playing] / signal_w[playing],
        cap=np.minimum(game.max_power_w[playing] / unit_w, 2),
        nominal=game.incumbent_gain[playing][:, binding] * per_unit,
        excess=game.excess_gain[playing][:, binding] * per_unit,
        robustness=game.robustness,
    )
    # The solver's rounding errors must not carry the answer over a limit.
    answer_w[playing] /= max(1.0, game.robust_load(answer_w).max() * (1 + 1e-14))
    return np.minimum(answer_w, game.max_power_w)
