"""Every public function and class explains itself in place."""

import dataclasses
import inspect
import re

import pytest
from public_api import ours, public_things

THINGS = public_things()


def listed(docstring):
    return set(re.findall(r"^    (\w+):", docstring, re.MULTILINE))


@pytest.mark.parametrize("name", [n for n, thing in THINGS.items() if inspect.isfunction(thing)])
def test_a_function_gives_its_arguments_its_result_and_what_it_raises(name):
    function = THINGS[name]
    docstring = inspect.getdoc(function)
    assert listed(docstring) >= set(inspect.signature(function).parameters)
    assert "Raises:" in docstring
    assert "Returns:" in docstring or function.__annotations__["return"] is None


@pytest.mark.parametrize("name", [n for n, thing in THINGS.items() if inspect.isclass(thing)])
def test_a_class_gives_its_fields_and_the_arguments_of_its_methods(name):
    cls = THINGS[name]
    if dataclasses.is_dataclass(cls):
        names = {field.name for field in dataclasses.fields(cls) if field.init} - {"source"}
    else:
        names = (
            set(inspect.signature(cls.__init__).parameters) - {"self"}
            if ours(cls.__init__)
            else set()
        )
    assert listed(inspect.getdoc(cls)) >= names
    for key, method in inspect.getmembers(cls, inspect.isroutine):
        if ours(method) and not key.startswith("_"):
            docstring = inspect.getdoc(method)
            for parameter in inspect.signature(method).parameters.values():
                if parameter.name != "self" and parameter.kind != parameter.VAR_POSITIONAL:
                    assert re.search(rf"\b{parameter.name}(:|``)", docstring), key
