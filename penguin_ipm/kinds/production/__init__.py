"""The earlier Robben Island model: free yearly mortality, fitted to counts and a half-matrix of resightings."""

from penguin_ipm.kinds.production.config import ProductionConfig
from penguin_ipm.kinds.production.model import build
from penguin_ipm.study.study import Kind

KIND = Kind(ProductionConfig, build)
