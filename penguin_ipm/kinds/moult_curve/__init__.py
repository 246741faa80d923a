"""Season totals of moulting birds from dated counts, for the colony model to read."""

from penguin_ipm.kinds.moult_curve.config import MoultCurveConfig
from penguin_ipm.kinds.moult_curve.model import build
from penguin_ipm.study.study import Kind

KIND = Kind(MoultCurveConfig, build)
