"""Cai et al.: power allocation for Poisson networks."""
