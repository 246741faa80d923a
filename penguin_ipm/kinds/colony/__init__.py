"""The Robben Island model: an age-structured colony whose mortality depends on prey."""

from penguin_ipm.kinds.colony.config import ColonyConfig
from penguin_ipm.kinds.colony.model import build
from penguin_ipm.study.study import Kind

KIND = Kind(ColonyConfig, build)
