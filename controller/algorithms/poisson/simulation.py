"""Poisson networks drawn at random, to check the closed form."""

import math

import numpy as np

from controller.algorithms.poisson.networks import Networks
from radios.units import Array

_INTERFERERS = 60  # of each network, on average, in the disc that is drawn


def simulated_success(
    networks: Networks, power_w: Array, draws: int, rng: np.random.Generator
) -> Array:
    """The share of draws in which a link of each network meets its SIR.

    Interferers are drawn in a disc round the receiver; those beyond it add their mean.
    """
    exponent = networks.path_loss_exponent
    interference_w = np.zeros(draws)
    for density, each_w in zip(networks.density_per_m2, power_w, strict=True):
        radius_m = math.sqrt(_INTERFERERS / (math.pi * density))
        draw = np.repeat(np.arange(draws), rng.poisson(_INTERFERERS, draws))
        distance_m = radius_m * np.sqrt(1 - rng.random(len(draw)))
        gain = rng.standard_exponential(len(draw)) * distance_m**-exponent
        beyond = 2 * math.pi * density * radius_m ** (2 - exponent) / (exponent - 2)
        interference_w += each_w * (np.bincount(draw, gain, draws) + beyond)
    fading = rng.standard_exponential((draws, len(networks)))
    signal_w = fading * power_w * networks.link_distance_m**-exponent
    return np.asarray(np.mean(signal_w > networks.min_sir * interference_w[:, None], axis=0))
