"""Marked animals that move among states through a yearly cycle, and the population that they stand for."""

from penguin_ipm.kinds.multistate.config import MultistateConfig
from penguin_ipm.kinds.multistate.model import build
from penguin_ipm.study.study import Kind

KIND = Kind(MultistateConfig, build)
