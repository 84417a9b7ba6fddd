"""These stand in `demography.ages`."""

from bayesdemo.demography.ages import interpolation, membership, midpoints, ratio, regroup

__all__ = ["interpolation", "membership", "midpoints", "ratio", "regroup"]
