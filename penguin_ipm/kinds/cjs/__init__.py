"""The Cormack–Jolly–Seber model."""

from penguin_ipm.kinds.cjs.config import CjsConfig
from penguin_ipm.kinds.cjs.model import build
from penguin_ipm.study.study import Kind

KIND = Kind(CjsConfig, build)
