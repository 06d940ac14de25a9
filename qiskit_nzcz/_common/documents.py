"""Versioned TOML documents, checked against a pydantic schema."""

import re
import tomllib
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from qiskit_nzcz._common.errors import NetZeroError, suggestion


class Section(BaseModel):
    """A table of a file. Letter case of keys is free; unknown keys and NaN are refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _fold_case(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        folded = {key.lower(): value for key, value in data.items()}
        if len(folded) < len(data):
            raise ValueError("a key is given twice, in different letter case; remove one")
        return folded


S = TypeVar("S", bound=Section)


def parse_document(text: str, schema: type[S], *, source: str, kind: str, version: int) -> S:
    """Parse a TOML file of some ``kind`` and format ``version``. Errors name ``source``.

    The file must state its kind if the schema has that key, and must not if it has none.
    """
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise NetZeroError(f"{source} is not valid TOML: {error}.{_hint(text, error)}") from None
    except (RecursionError, ValueError):
        raise NetZeroError(f"{source} is nested too deeply or holds a huge number.") from None
    found = next((data.pop(key) for key in list(data) if key.lower() == "format"), None)
    if found is None:
        raise NetZeroError(f"{source}: format: missing. Start the file with 'format = {version}'.")
    if not isinstance(found, int | float):
        raise NetZeroError(f"{source}: format: found {found!r}. Write numbers without quotes.")
    if found != version:
        raise NetZeroError(
            f"{source}: format: found {found!r}, but this release reads format {version}. "
            "Upgrade qiskit-nzcz if a newer one wrote the file."
        )
    stated = next((value for key, value in data.items() if key.lower() == "kind"), None)
    if stated is None and "kind" in schema.model_fields:
        raise NetZeroError(
            f"{source} lacks the key 'kind', and so is not a {kind} file. Are two files swapped?"
        )
    if stated is not None and "kind" not in schema.model_fields:
        raise NetZeroError(
            f"{source} is a {str(stated)[:30]} file, not a {kind} file. Are two files swapped?"
        )
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        lines = [f"{source}: {_describe(fault, schema)}" for fault in faults[:8]]
        raise NetZeroError("\n".join(lines)) from None


def _hint(text: str, error: Exception) -> str:
    match = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(match[1]) - 1].strip()[:100] if match else ""
    if re.search(r"=\s*-?\d+,\d", line):
        return f" Write a decimal point, not a comma, in: {line}"
    if re.search("[\u201c\u201d\u2018\u2019\u2212\u2013]", line):
        return f" Use plain quotes and minus signs in: {line}"
    return f" The line reads: {line}" if line else " Is the file cut short?"


def _describe(fault: Any, schema: type[Section]) -> str:
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in fault["loc"]).lstrip(".")
    if fault["type"] == "extra_forbidden":
        for part in fault["loc"][:-1]:
            if isinstance(part, str):
                schema = _section(schema.model_fields[part].annotation) or schema
        return f"{key}: unknown key. {suggestion(fault['loc'][-1], schema.model_fields)}"
    if fault["type"] == "missing":
        return f"{key}: missing. Add this key."
    message = fault["msg"].removeprefix("Value error, ").replace("Input", "it")
    if isinstance(fault["input"], dict):
        return f"{key}: {message}." if key else f"{message}."
    return f"{key}: found {str(fault['input'])[:60]!r}, but {message}."


def _section(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section, get_args(annotation))), None)
