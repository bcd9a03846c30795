"""Prints, one a line, everything that a program can depend on: `python surface.py`.

It imports whichever release is installed beside the interpreter, so it can describe an old one.
"""

import json
import operator
import sys
from dataclasses import fields
from types import SimpleNamespace

import typer
from prometheus_client import REGISTRY

from api.app import create_app
from cli.main import app as command_line
from domain import orchestration
from domain.settings import Settings
from workflows.definitions import WORKFLOWS

# How each bound of today must compare with the released one.
_BOUNDS = dict.fromkeys(("minimum", "minLength", "minItems"), operator.le)
_BOUNDS |= dict.fromkeys(("maximum", "maxLength", "maxItems", "maxProperties"), operator.ge)


def surface():
    return {*_api(), *_commands(typer.main.get_command(command_line)), *_settings(), *_names()}


def broken(released, current):
    """What a program written against `released` would miss, or be refused for."""
    bounds = dict(line.rsplit(" ", 1) for line in current if line.split()[-2] in _BOUNDS)
    with_choices = {line.partition(" lists ")[0] for line in current if " lists " in line}

    def only_relaxed(line):
        subject, value = line.rsplit(" ", 1)
        place, _, kind = subject.rpartition(" ")
        if kind in _BOUNDS:
            return _BOUNDS[kind](float(bounds.get(subject, value)), float(value))
        return " requires " in line or (kind == "lists" and place not in with_choices)

    gone = [line for line in released - current if not only_relaxed(line)]
    # A new thing that must be given breaks whoever already used the thing that it belongs to.
    demanded = [
        line
        for line in current - released
        if " requires " in line and line.partition(" requires ")[0] in released
    ]
    return sorted(gone + demanded)


def _api():
    settings = Settings(_env_file=None, admin_key="only to describe the routes")
    spec = create_app(SimpleNamespace(settings=settings, database=None, clock=None)).openapi()
    for path, operations in spec["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield from (route, f"{route} is {operation['operationId']}")
            for each in operation.get("parameters", ()):
                yield from _shape(spec, f"{route} {each['in']} {each['name']}", each["schema"])
                if each.get("required"):
                    yield f"{route} requires {each['name']}"
            body = operation.get("requestBody", {})
            if body.get("required"):
                yield f"{route} requires a body"
            for content in body.get("content", {}).values():
                yield from _shape(spec, f"{route} body", content["schema"])
            for status, answer in operation["responses"].items():
                for content in answer.get("content", {}).values() if status < "300" else ():
                    schema = content.get("schema", {})
                    yield from _shape(spec, f"{route} {status}", schema, is_input=False)


def _shape(spec, place, schema, is_input=True):
    if "$ref" in schema:
        schema = spec["components"]["schemas"][schema["$ref"].rpartition("/")[2]] | schema
    kinds = schema.get("type", [])
    yield place
    for kind in [kinds] if isinstance(kinds, str) else kinds:
        yield f"{place} may be {kind}"
    for value in schema.get("enum", ()):
        yield f"{place} lists {json.dumps(value)}"
    if is_input:
        if "default" in schema:
            yield f"{place} defaults to {json.dumps(schema['default'])}"
        for bound in schema.keys() & _BOUNDS:
            yield f"{place} {bound} {schema[bound]:.10g}"
        yield from (f"{place} requires {name}" for name in schema.get("required", ()))
    for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _shape(spec, place, choice, is_input)
    if "items" in schema:
        yield from _shape(spec, f"{place}[]", schema["items"], is_input)
    for name, field in schema.get("properties", {}).items():
        yield from _shape(spec, f"{place}.{name}", field, is_input)


def _commands(command, words="command steadyhook"):
    yield words
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        names = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts
        yield from (f"{words} {name}" for name in (*names, *each.secondary_opts))
        if each.envvar:
            yield f"{words} reads {each.envvar}"
        if each.required:
            yield f"{words} requires {names[0]}"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(subcommand, f"{words} {name}")


def _settings():
    for name, field in Settings.model_fields.items():
        yield f"setting STEADYHOOK_{name.upper()} defaults to {field.default}"


def _names():
    for workflow in WORKFLOWS:
        definition = getattr(workflow, "__temporal_workflow_definition")
        yield f"workflow {definition.name}"
        yield from (f"workflow {definition.name} signal {name}" for name in definition.signals)
        yield from (f"workflow {definition.name} query {name}" for name in definition.queries)
    yield from (f"workflow result {each.name}" for each in fields(orchestration.DeliveryState))
    for metric in REGISTRY.collect():
        if metric.name.startswith("steadyhook_") and not metric.name.endswith("_created"):
            yield f"metric {metric.name} {metric.type}"


if __name__ == "__main__":
    sys.stdout.writelines(f"{line}\n" for line in sorted(surface()))
