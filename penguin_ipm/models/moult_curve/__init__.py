"""Season totals of moulting birds from dated counts, for the colony model to read."""

from penguin_ipm.models.moult_curve.model import MoultCurveConfig
from penguin_ipm.models.moult_curve.study import build
from penguin_ipm.models.study import Kind

KIND = Kind(MoultCurveConfig, build)
