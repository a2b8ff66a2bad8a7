"""The five papers away from the radios: one problem solved, or a paper's results recomputed."""

from testbed.papers.catalog import reproduce, solve

__all__ = ["reproduce", "solve"]
