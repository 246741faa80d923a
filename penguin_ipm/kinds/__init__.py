"""The kinds of model. Each picks parts, names its outputs and exports `KIND`. None imports another."""

from importlib import import_module

from penguin_ipm.study.study import Kind

KINDS = ("colony", "production", "moult_curve", "cjs", "double_tag", "multistate", "custom")


def kind(name: str) -> Kind:
    found: Kind = import_module(f"{__name__}.{name}").KIND
    return found
