"""Power allocation for Poisson networks that share a band (Cai et al.)."""

from controller.algorithms.poisson.feasibility import feasible, most_networks
from controller.algorithms.poisson.networks import Networks
from controller.algorithms.poisson.water_filling import allocate

__all__ = ["Networks", "allocate", "feasible", "most_networks"]
