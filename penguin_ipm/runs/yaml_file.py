"""YAML as configs need it: no surprising types, no repeated keys, and limits on nesting and aliases."""

import re
from typing import Any

import yaml

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError


class _Loader(yaml.SafeLoader):
    """YAML 1.2's plain values. In 1.1, `off` and `no` are false, `010` is 8 and `1:2` is 62."""


_Loader.yaml_implicit_resolvers = {}
for _tag, _pattern, _first in (
    ("null", r"~|null|Null|NULL|", ["~", "n", "N", ""]),
    ("bool", r"true|True|TRUE|false|False|FALSE", list("tTfF")),
    ("int", r"[-+]?(0|[1-9][0-9]{0,17})", list("-+0123456789")),
    ("float", r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|\.inf)", list("-+.0123456789")),
    ("merge", r"<<", ["<"]),
):
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^({_pattern})$"), _first)


def _check_size(text: str, place: str) -> None:
    """Count nodes with aliases expanded, and depth, from the event stream: nothing is built."""
    sizes: dict[str, int] = {}
    stack: list[tuple[str | None, int]] = []
    total = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            total += sizes.get(event.anchor or "", limits.CONFIG_NODES)
        elif isinstance(event, yaml.CollectionStartEvent):
            stack.append((event.anchor, total))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = stack.pop()
            sizes[anchor or ""] = total - before
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor or ""] = 1
            total += 1
        if len(stack) > limits.CONFIG_DEPTH or total > limits.CONFIG_NODES:
            raise InputError(
                f"{place} nests deeper than {limits.CONFIG_DEPTH} levels, has an alias that is not defined before "
                f"it, or has over {limits.CONFIG_NODES:,} values once aliases are expanded. Simplify it."
            )


def _lines(node: yaml.Node, path: tuple[str, ...], place: str, found: dict[tuple[str, ...], int]) -> None:
    if isinstance(node, yaml.MappingNode) and len(path) <= limits.CONFIG_DEPTH:
        for key, value in node.value:
            here, line = (*path, str(key.value)), key.start_mark.line + 1
            if here in found:
                raise InputError(
                    f"{place}, line {line}: {'.'.join(here)} is already set on line {found[here]}. Keep one."
                )
            found[here] = line
            _lines(value, here, place, found)


def _text_keys(value: Any, place: str, depth: int = 0) -> Any:
    if depth > limits.CONFIG_DEPTH:
        raise InputError(f"{place} nests deeper than {limits.CONFIG_DEPTH} levels. Simplify it.")
    if isinstance(value, dict):
        return {str(key): _text_keys(item, place, depth + 1) for key, item in value.items()}
    return [_text_keys(item, place, depth + 1) for item in value] if isinstance(value, list) else value


def parse_yaml(text: str, place: str) -> tuple[Any, dict[tuple[str, ...], int]]:
    """The value, and the line of each key."""
    lines: dict[tuple[str, ...], int] = {}
    try:
        _check_size(text, place)
        if node := yaml.compose(text, _Loader):
            _lines(node, (), place, lines)
        return _text_keys(yaml.load(text, _Loader), place), lines
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{place}{line} is not valid YAML: {error.problem}. Check the indentation (spaces, not tabs), the "
            "brackets, and that each colon is followed by a space."
        ) from None
    except (yaml.YAMLError, ValueError, KeyError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(
            f"{place} is not valid YAML: {str(error).splitlines()[:1]}. Check for stray characters."
        ) from None


def dump_yaml(value: Any) -> str:
    return yaml.safe_dump(value, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)
