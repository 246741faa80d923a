"""Survival with the loss of either of two kinds of tag (Sidhu, Catchpole & Dann 2011)."""

from penguin_ipm.kinds.double_tag.config import DoubleTagConfig
from penguin_ipm.kinds.double_tag.model import build
from penguin_ipm.study.study import Kind

KIND = Kind(DoubleTagConfig, build)
