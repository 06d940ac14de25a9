"""Lists the public interface. `python tests/public_api.py > tests/data/api.txt` renews the list."""

import dataclasses
import inspect
import re
import typing
from importlib.util import find_spec

import typer.main

import qiskit_nzcz as nz
from qiskit_nzcz.backends.options import RUN_OPTIONS
from qiskit_nzcz.cli.app import app
from qiskit_nzcz.pulses.schedule import Schedule

DYNAMICS = ("NetZeroDynamicsBackend", "to_pulse_schedule")
PRIVATE = {Schedule}


def ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("qiskit_nzcz")


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    text = str(found.replace(parameters=bare, return_annotation=found.empty))
    return re.sub(r"<factory>", "...", text)


def held_types(hint):
    if inspect.isclass(hint) and ours(hint) and hint not in PRIVATE:
        yield hint
    for inner in typing.get_args(hint):
        yield from held_types(inner)


def class_lines(name, cls, seen):
    """Yield a class's members, and those of the classes that it holds."""
    is_record = dataclasses.is_dataclass(cls) or hasattr(cls, "_fields")
    made = cls if is_record else cls.__init__
    yield name + (signature(made) if ours(made) else "")
    fields = typing.get_type_hints(cls) if is_record else {}
    hints = list(fields.values())
    members = {key for base in cls.__mro__ if ours(base) for key in vars(base)} - set(fields)
    for key in sorted(key for key in members if not key.startswith("_")):
        if callable(member := getattr(cls, key)):
            yield f"{name}.{key}{signature(member)}"
        else:
            yield f"{name}.{key}"
            hints.append(
                getattr(getattr(member, "fget", None), "__annotations__", {}).get("return")
            )
    for held in (held for hint in hints for held in held_types(hint)):
        if held not in seen:
            seen.add(held)
            yield from class_lines(f"<{held.__name__}>", held, seen)


def public_things():
    names = [*nz.__all__, *(DYNAMICS if find_spec("qiskit_dynamics") else ())]
    things = {name: getattr(nz, name) for name in names if name != "experiments"}
    things |= {f"experiments.{n}": getattr(nz.experiments, n) for n in nz.experiments.__all__}
    return things


def python_lines():
    things = public_things()
    seen = set(things.values())
    for name, thing in sorted(things.items()):
        yield from (
            class_lines(name, thing, seen) if inspect.isclass(thing) else [name + signature(thing)]
        )
    yield from (f"run option {name}={value!r}" for name, value in RUN_OPTIONS.items())


def command_lines(command, path):
    for option in command.params:
        default = "required" if option.required else f"default {option.default}"
        yield f"{path} {'/'.join(option.opts)} ({default})"
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_lines(inner, f"{path} {name}")


def listing():
    return [*python_lines(), *command_lines(typer.main.get_command(app), "nzcz")]


if __name__ == "__main__":
    print("\n".join(listing()))
