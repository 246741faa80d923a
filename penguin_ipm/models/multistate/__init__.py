"""Marked animals that move among states through a yearly cycle, and the population that they stand for."""

from penguin_ipm.models.multistate.build import build
from penguin_ipm.models.multistate.config import MultistateConfig
from penguin_ipm.models.study import Kind

KIND = Kind(MultistateConfig, build)
