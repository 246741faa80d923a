"""A user's own `Model`, given in Python or made by a function that a config names."""

from penguin_ipm.kinds.custom.config import CustomConfig
from penguin_ipm.kinds.custom.model import build
from penguin_ipm.study.study import Kind

KIND = Kind(CustomConfig, build)
