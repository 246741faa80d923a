"""From a config and its tables to a Model. Each kind is a module that exports `KIND`."""

from importlib import import_module

from penguin_ipm.models.study import Kind

KINDS = ("colony", "production", "moult_curve", "cjs", "double_tag", "multistate", "custom")


def kind(name: str) -> Kind:
    found: Kind = import_module(f"{__name__}.{name}").KIND
    return found
