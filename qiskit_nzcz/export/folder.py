"""Writing a program's files into a folder that may hold those of an earlier one."""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz._common.files import Content, PathLike, write_files
from qiskit_nzcz._common.records import json_text, read_json
from qiskit_nzcz.export.manifest import VERSION

_MANIFEST = "manifest.json"
_RUN_FILES = {"report.json", "pulses.png"}
"""What ``nzcz run --out`` writes besides an export. No manifest lists them."""


def write_output(folder: PathLike, files: Mapping[str, Content], *, overwrite: bool) -> list[Path]:
    """Write all of ``files`` or none, and name what an earlier export or run leaves beside them."""
    stale = sorted(_earlier_files(Path(folder)).difference(files))
    manifest = files.get(_MANIFEST)
    if stale and isinstance(manifest, str):
        # The earlier manifest is about to go, and the next export must still know of its files.
        files = {**files, _MANIFEST: json_text(json.loads(manifest) | {"stale_files": stale})}
    paths = write_files(folder, files, overwrite=overwrite)
    if stale:
        warnings.warn(
            f"{folder} still holds {len(stale)} files of an earlier export or run, which do not "
            f"belong to this program: {', '.join(stale)}. Delete them, or use an empty folder.",
            NetZeroWarning,
            stacklevel=3,
        )
    return paths


def _earlier_files(folder: Path) -> set[str]:
    """Return the names of the files in ``folder`` that an export or a run wrote."""
    ours = set(_RUN_FILES)
    with suppress(NetZeroError, KeyError, TypeError):
        manifest = read_json(folder / _MANIFEST, kind="export", version=VERSION)
        ours.update([_MANIFEST], manifest["files"], manifest.get("stale_files", ()))
    with suppress(OSError):  # writing will say what is wrong with the folder
        return ours.intersection(path.name for path in folder.iterdir())
    return set()
