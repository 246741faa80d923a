"""The earlier Robben Island model: free yearly mortality, fitted to counts and a half-matrix of resightings."""

from penguin_ipm.models.production.model import ProductionConfig
from penguin_ipm.models.production.study import build
from penguin_ipm.models.study import Kind

KIND = Kind(ProductionConfig, build)
