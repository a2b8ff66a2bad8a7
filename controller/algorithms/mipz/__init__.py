"""Multi-tiered incumbent protection zones (Bhattarai, Park and Lehr)."""

from controller.algorithms.mipz.sector import Sector
from controller.algorithms.mipz.zoning import Zoning, plan_zones

__all__ = ["Sector", "Zoning", "plan_zones"]
