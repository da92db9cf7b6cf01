"""The JSON Schema of a diagram, for completion and checking in an editor."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from simrun.blocks.core import reference
from simrun.blocks.core.protocol import Block, inputs_of
from simrun.diagrams.document import FORMAT_VERSION, Solver
from simrun.diagrams.flatten import ENABLE, SUBSYSTEM

_SIGNAL = {"type": "string", "description": "A signal: block, or block.port."}
_PARAM = {"type": "string", "pattern": r"\$"}


class _Generator(GenerateJsonSchema):
    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}

    def default_schema(self, schema: Any) -> Any:
        found = super().default_schema(schema)
        return {k: v for k, v in found.items() if k != "default" or v not in (None, float("inf"), float("-inf"))}


def _inputs(block: type[Block]) -> dict[str, Any]:
    required, optional, more, _ = inputs_of(block)
    by_port = {
        "type": "object",
        "properties": dict.fromkeys(required + optional, _SIGNAL),
        "required": list(required),
        "additionalProperties": _SIGNAL if more == "labels" else False,
    }
    return {"anyOf": [_SIGNAL, {"type": "array", "items": _SIGNAL}, by_port]}


def diagram_schema(blocks: Mapping[str, type[Block]], sections: Mapping[str, type[BaseModel]] = {}) -> dict[str, Any]:
    """`sections` gives the models of the top-level sections that later stages read."""
    models: list[type[BaseModel]] = [Solver, *sections.values(), *blocks.values()]
    references, whole = models_json_schema([(model, "validation") for model in models], schema_generator=_Generator)
    definitions = whole["$defs"]
    for definition in definitions.values():
        definition.pop("description", None)
        for name, field in definition.get("properties", {}).items():
            notes = {key: field.pop(key) for key in ("title", "default") if key in field}
            definition["properties"][name] = {
                "anyOf": [field, _PARAM],
                **{k: v for k, v in notes.items() if k == "default"},
            }

    def definition_of(model: type[BaseModel]) -> dict[str, Any]:
        definition: dict[str, Any] = definitions[references[model, "validation"]["$ref"].rpartition("/")[2]]
        for name, text in reference.parameter_texts(model).items():
            definition["properties"].get(name, {})["description"] = text
        definition["description"] = reference.summary(model)
        return definition

    common = {"type": {"type": "string"}, "description": {"type": "string"}}
    by_type: dict[str, Any] = {}
    for name, block in blocks.items():
        definition, (required, _, _, needs_more) = definition_of(block), inputs_of(block)
        definition["properties"] |= common | ({"inputs": _inputs(block)} if any(inputs_of(block)) else {})
        definition["required"] = definition.get("required", []) + ["inputs"] * bool(required or needs_more)
        by_type[name] = references[block, "validation"]
    by_type[SUBSYSTEM] = {
        "properties": common
        | {"diagram": {"type": "string"}, "params": {"type": ["object", "string"]}, "inputs": {}, ENABLE: _SIGNAL},
        "required": ["diagram"],
        "additionalProperties": False,
    }
    any_block = {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"anyOf": [{"enum": list(by_type)}, _PARAM]}},
        "allOf": [
            {"if": {"properties": {"type": {"const": name}}, "required": ["type"]}, "then": schema}
            for name, schema in by_type.items()
        ],
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "simrun diagram",
        "type": "object",
        "properties": {
            "version": {"const": FORMAT_VERSION},
            "description": {"type": "string"},
            "params": {"type": "object", "description": "Values that $name refers to."},
            "inputs": {"type": "array", "items": {"type": "string"}, "description": "A subsystem's inputs."},
            "outputs": {"type": "object", "additionalProperties": _SIGNAL, "description": "A subsystem's outputs."},
            "blocks": {"type": "object", "additionalProperties": any_block},
            **{name: definition_of(model) for name, model in sections.items()},
            "solver": definition_of(Solver),
        },
        "required": ["blocks"],
        "additionalProperties": False,
        "$defs": definitions,
    }
