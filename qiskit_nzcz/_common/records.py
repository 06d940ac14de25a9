"""Results that are saved as versioned JSON."""

import json
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import GetPydanticSchema, TypeAdapter, ValidationError
from pydantic_core import core_schema

from qiskit_nzcz._common.arrays import Array, frozen
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import PathLike, read_text, write_file

VERSION = 1

Floats = Annotated[
    Array,
    GetPydanticSchema(
        lambda *_: core_schema.no_info_plain_validator_function(
            lambda values: frozen(np.array(values, dtype=float)),
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda array: np.where(np.isfinite(array), array, None).tolist()
            ),
        )
    ),
]
"""An array field of a record. NaN is stored as null."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """A frozen result whose fields are its file's keys, in SI units."""

    kind: ClassVar[str]

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the result's file."""
        fields = TypeAdapter(type(self)).dump_python(self, mode="json", warnings=False)
        return {"format": VERSION, "kind": self.kind, **fields}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the result as JSON.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file of that name.

        Raises:
            NetZeroError: If the file exists or cannot be written.
        """
        write_file(path, json_text(self.to_dict()), overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a result that :meth:`save` wrote.

        Args:
            path: The JSON file.

        Raises:
            NetZeroError: If the file holds another kind of result, or a newer format.
        """
        data = read_json(path, kind=cls.kind, version=VERSION)
        try:
            return TypeAdapter(cls).validate_python(data)
        except ValidationError as error:
            fault = error.errors()[0]
            where = ".".join(map(str, fault["loc"]))
            raise NetZeroError(f"{path}: {where}: {fault['msg']}. Was the file edited?") from None


def json_text(data: object) -> str:
    """Return the text of a JSON file."""
    return json.dumps(data, indent=1) + "\n"


def parse_json(path: PathLike, *, limit_mb: int) -> Any:
    """Return the content of any JSON file."""
    text = read_text(path, limit_mb=limit_mb)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise NetZeroError(f"{path} is not valid JSON: {error}. Is it cut short?") from None


def read_json(path: PathLike, *, kind: str, version: int) -> dict[str, Any]:
    """Return the content of a JSON file of the given ``kind`` and format ``version``."""
    data = parse_json(path, limit_mb=256)
    found = data.get("kind") if isinstance(data, dict) else None
    if found != kind:
        raise NetZeroError(f"{path}: kind: found {found!r}, expected {kind!r}. Check the path.")
    if data.get("format") != version:
        raise NetZeroError(
            f"{path}: format: found {data.get('format')!r}, but this release reads format "
            f"{version}. Upgrade qiskit-nzcz if a newer one wrote the file."
        )
    return data
