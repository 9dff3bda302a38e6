"""Criteria on how far loads can grow from the operator's dispatch, as in a transfer or a loading margin."""

from tepplat_atc.growth.case import Growth
from tepplat_atc.growth.criterion import GrowthCriterion

__all__ = ["Growth", "GrowthCriterion"]
