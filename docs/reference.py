"""The parts of the manual that are made from the code, as Markdown."""

import ast
import inspect
import re

import typer.main

import qiskit_nzcz as nz
from qiskit_nzcz.cli.app import app
from qiskit_nzcz.device import schema


def python_reference():
    """Return every public function and class, from its docstring."""
    dynamics = ["NetZeroDynamicsBackend", "to_pulse_schedule"]
    parts = []
    for module, names in ((nz, [*nz.__all__, *dynamics]), (nz.experiments, nz.experiments.__all__)):
        things = {name: getattr(module, name) for name in sorted(names, key=str.lower)}
        for title, is_kind in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
            parts += [f"## {title} of `{module.__name__}`", "", "```{eval-rst}"]
            for name in (name for name, thing in things.items() if is_kind(thing)):
                kind = "function" if title == "Functions" else "class"
                parts.append(f".. auto{kind}:: {module.__name__}.{name}")
                if members := _own_members(things[name]):
                    parts.append(f"   :members: {', '.join(members)}")
                parts.append("")
            parts += ["```", ""]
    return "\n".join(parts)


def _own_members(thing):
    """Return a class's public methods and properties, without those that Qiskit gives it."""
    ours = [base for base in getattr(thing, "__mro__", ()) if "qiskit_nzcz" in base.__module__]
    members = {name: value for base in ours for name, value in vars(base).items()}
    return sorted(
        name
        for name, value in members.items()
        if not name.startswith("_") and (inspect.isroutine(value) or isinstance(value, property))
    )


def command_reference(command=None, name="nzcz", parent=None):
    """Return the help of the command and of each one below it."""
    command = command or typer.main.get_command(app)
    context = command.make_context(
        name, [], parent, resilient_parsing=True, terminal_width=88, max_content_width=88
    )
    parts = [f"## `{context.command_path}`", f"```text\n{command.get_help(context)}\n```"]
    for inner_name, inner in getattr(command, "commands", {}).items():
        parts.append(command_reference(inner, inner_name, context))
    return "\n\n".join(parts)


def with_device_keys(page):
    """Return the page of the device file, with each table of keys made anew from the schema."""

    def table(match):
        rows = ["| Key | Default | Meaning |", "|---|---|---|", *_key_rows(match[1])]
        return f"<!-- {match[1]} -->\n\n" + "\n".join(rows) + "\n"

    return re.sub(r"<!-- (\w+Keys) -->\n(?:\n(?:\|.*\n)+)?", table, page)


def _key_rows(name):
    section = getattr(schema, name)
    (source,) = ast.parse(inspect.getsource(section)).body
    for key, docstring in zip(source.body[::2], source.body[1::2], strict=True):
        field = section.model_fields[key.target.id]
        default = "none" if field.default in (None, []) else str(field.default).lower()
        meaning = " ".join(docstring.value.value.split())
        default = "required" if field.is_required() else default
        yield f"| `{key.target.id}` | {default} | {meaning} |"
