"""The JSON Schema of every config, and the config reference that is generated from it."""

import json
from typing import Any

from pydantic.json_schema import models_json_schema

from penguin_ipm import kinds
from penguin_ipm.analyses.power.closure import PowerConfig

_WORDS = {"string": "text", "integer": "whole number", "boolean": "true or false", "number": "number"}
_INTRODUCTION = """# Config reference

`penguin-ipm schema --markdown` writes this page from the schemas that check a config. Unknown keys are errors.
Paths are relative to the config. `--set KEY=VALUE` changes any dotted key, and its paths are relative to the
current folder. `penguin-ipm check` lists a model's parameters.

For completion in an editor, run `penguin-ipm schema > penguin-ipm.schema.json` and start the config with
`# yaml-language-server: $schema=penguin-ipm.schema.json`.
"""


def _loosen(node: Any) -> Any:
    """Admit what configs may write for short: a number as text, and a formula as a rate."""
    if isinstance(node, list):
        return [_loosen(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = {key: _loosen(value) for key, value in node.items()}
    notes = {key: node[key] for key in ("description", "default") if key in node}
    if node.get("type") == "string" and not {"enum", "const", "format"} & node.keys():
        return node | {"type": ["string", "number"]}
    if node.get("$ref", "").removeprefix("#/$defs/") in ("RateConfig", "LogRateConfig", "Immigration"):
        return notes | {"anyOf": [{"type": "string"}, {"$ref": node["$ref"]}]}
    return node


def json_schema() -> dict[str, Any]:
    schemas: dict[str, Any] = {name: kinds.schema(name) for name in kinds.KINDS}
    found = _loosen(models_json_schema([(own, "validation") for own in (*schemas.values(), PowerConfig)])[1])
    for name, own in schemas.items():
        found["$defs"][own.__name__]["properties"]["model"] = {"const": name, "description": "The kind of model."}
    choices = [{"$ref": f"#/$defs/{own.__name__}"} for own in (*schemas.values(), PowerConfig)]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "penguin-ipm config",
        "oneOf": choices,
    } | found


def _kind(node: dict[str, Any]) -> str:
    if "$ref" in node:
        name = node["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if "anyOf" in node:
        return " or ".join(dict.fromkeys(_kind(option) for option in node["anyOf"] if option.get("type") != "null"))
    if "enum" in node or "const" in node:
        return ", ".join(f"`{value}`" for value in node.get("enum") or [node["const"]])
    if node.get("type") == "array":
        return "pair" if "prefixItems" in node else f"list ({_kind(node['items'])})"
    if node.get("type") == "object":
        values: Any = node.get("additionalProperties") or next(iter(node.get("patternProperties", {}).values()), {})
        return f"mapping (to {_kind(values)})"
    return "text" if isinstance(node.get("type"), list) else _WORDS.get(node.get("type", ""), "any value")


def markdown() -> str:
    """Each section once. One that extends an earlier section lists only its own keys."""
    schema, lines, seen = json_schema(), [_INTRODUCTION], {}  # type: ignore[var-annotated]
    first = ["Source", *(choice["$ref"].rpartition("/")[2] for choice in schema["oneOf"])]
    for name in dict.fromkeys([*first[1:], first[0], *schema["$defs"]]):
        section, shared = schema["$defs"][name], {}  # type: ignore[var-annotated]
        lines += [f"## {name}\n", " ".join(section.get("description", "").split()) + "\n"]
        rows = ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        for key, own in section["properties"].items():
            default = own.get("default")
            shown = (
                "required"
                if key in section.get("required", ())
                else ""
                if default in (None, [], {}) or isinstance(default, dict)
                else f"`{json.dumps(default)}`"
            )
            meaning = " ".join(own.get("description", "").split()).replace("|", "\\|")
            row = f"| `{key}` | {_kind(own)} | {shown} | {meaning} |"
            if seen.setdefault(row, name) == name or key in ("file", "data"):
                rows.append(row)
            else:
                shared.setdefault(seen[row], []).append(f"`{key}`")
        lines += [
            "\n".join(rows) + "\n",
            *(f"As in [{other}](#{other.lower()}): {', '.join(keys)}.\n" for other, keys in shared.items()),
        ]
    return "\n".join(lines)
