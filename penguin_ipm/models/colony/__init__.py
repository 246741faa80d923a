"""The Robben Island model: an age-structured colony whose mortality depends on prey."""

from penguin_ipm.models.colony.build import build
from penguin_ipm.models.colony.config import ColonyConfig
from penguin_ipm.models.study import Kind

KIND = Kind(ColonyConfig, build)
