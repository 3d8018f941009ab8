"""A script for any version's interpreter: runs command lines, and describes what is on offer.

One process serves for all the lines, since starting one takes longer than most commands do.
It reads the lines from stdin, and writes its findings to the file that is its argument.
"""

import contextlib
import io
import json
import runpy
import sys
from pathlib import Path

import typer
from pydantic import TypeAdapter

import app
from app.cli.main import build_cli
from app.settings import Settings


def run(arguments):
    sys.argv, out, err, status = ["wardwatch", *arguments], io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            runpy.run_module("app", run_name="__main__")
        except SystemExit as stop:
            status = stop.code or 0
    return {"status": status, "out": out.getvalue(), "err": err.getvalue()}


def command_schema(command):
    """As a JSON schema whose fields are the subcommands, flags, their variables and positions."""
    fields = {name: command_schema(c) for name, c in getattr(command, "commands", {}).items()}
    required, positions = [], (f"argument {number}" for number in range(1, 100))
    for parameter in command.params:
        is_option = parameter.param_type_name == "option"
        names = [*parameter.opts, *parameter.secondary_opts] if is_option else [next(positions)]
        variables = parameter.envvar or []
        variables = [variables] if isinstance(variables, str) else variables
        fields |= dict.fromkeys([*names, *variables], parameter_schema(parameter))
        required += names[:1] * parameter.required
    return {"type": "object", "properties": fields, "required": required}


def parameter_schema(parameter):
    schema = TypeAdapter(parameter.type_descriptor.annotation).json_schema() | {
        "format": None,  # A path is text like any other.
        "minimum": parameter.min,
        "maximum": parameter.max,
        # A new release may ship a better model, and choose it where none is named.
        "default": None if "--model" in parameter.opts else parameter.default,
    }
    return {keyword: value for keyword, value in schema.items() if value is not None}


def settings_schema():
    schema, prefix = Settings.model_json_schema(), Settings.model_config["env_prefix"]
    fields = {prefix + name.upper(): field for name, field in schema["properties"].items()}
    return schema | {"properties": fields}


if __name__ == "__main__":
    report = Path(sys.argv[1])
    findings = {
        "source": str(Path(app.__file__).parents[1]),
        "commands": command_schema(typer.main.get_command(build_cli())),
        "settings": settings_schema(),
        "runs": {name: run(arguments) for name, arguments in json.load(sys.stdin).items()},
    }
    report.write_text(json.dumps(findings, default=str))
