"""The kinds of model. Each picks parts and names its outputs, and none imports another.

A kind's `model.py` has `build(config: ItsConfig) -> Study`. That annotation names its schema.
"""

from importlib import import_module
from typing import get_type_hints

from penguin_ipm.config.shared import Config
from penguin_ipm.study.study import Study

KINDS = ("colony", "production", "moult_curve", "cjs", "double_tag", "multistate", "integrated", "trend", "custom")


def schema(kind: str) -> type[Config]:
    return get_type_hints(import_module(f"{__name__}.{kind}.model").build)["config"]


def build(config: Config) -> Study:
    return import_module(f"{__name__}.{config.model}.model").build(config)
