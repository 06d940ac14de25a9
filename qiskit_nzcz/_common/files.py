"""Reading text as people save it, and writing files so that nothing is lost."""

import codecs
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import platformdirs

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning, suggestion

PathLike = str | os.PathLike[str]
Content = str | bytes | Iterable[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_KINDS = {
    b"PK\x03\x04": "a zip archive, such as a NumPy .npz file or an Excel workbook",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy .npy file",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "a gzip archive",
    b"\xd0\xcf\x11\xe0": "an old Excel or Word document",
    b"MATLAB 5": "a MATLAB file",
    b"MATLAB 7": "a MATLAB file",
    b"PAR1": "a Parquet file",
    b"CDF\x01": "a NetCDF file",
    b"QISKIT": "a QPY file, which is never loaded",
    **{bytes([0x80, version]): "a Python pickle, which is never loaded" for version in range(2, 6)},
}
"""How files that are no text begin."""


def cache_folder() -> Path:
    """Return the cache's folder: ``NZCZ_CACHE_DIR``, or the user's cache directory."""
    return Path(os.environ.get("NZCZ_CACHE_DIR") or platformdirs.user_cache_dir("qiskit_nzcz"))


def find_file(source: PathLike, built_in: Path, neither: str) -> Path:
    """Return the file in the folder ``built_in`` that ``source`` names, or else that path."""
    if not isinstance(source, str | os.PathLike):
        raise NetZeroError(f"Expected a name or a path, got {type(source).__name__}.")
    known = {path.stem: path for path in sorted(built_in.iterdir())}
    path = known.get(source.lower(), Path(source)) if isinstance(source, str) else Path(source)
    if not path.suffix and not os.path.exists(path):
        raise NetZeroError(f"{str(source)!r} is neither {neither}. {suggestion(source, known)}")
    return path


def read_bytes(path: PathLike, *, limit_mb: int) -> bytes:
    """Return a file's content, or refuse one past the limit."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit_mb * 2**20 + 1)
    except OSError as error:
        raise NetZeroError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > limit_mb * 2**20:
        raise NetZeroError(f"{path} is larger than the limit of {limit_mb} MB for such a file.")
    return data


def binary_kind(data: bytes) -> str | None:
    """Return what a file is, if it begins as a known kind that is no text."""
    kind = next((kind for start, kind in _KINDS.items() if data.startswith(start)), None)
    looks_like_text = data[:64].isascii() and b"\0" not in data[:64] and data[:4].isalpha()
    return None if looks_like_text and not data.startswith(b"MATLAB") else kind


def read_text(path: PathLike, *, limit_mb: int) -> str:
    """Return a file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    data = read_bytes(path, limit_mb=limit_mb)
    if kind := binary_kind(data):
        raise NetZeroError(
            f"{path} is not a text file but {kind}. Check the path or, for a table, export it "
            "as CSV."
        )
    text, fallback = _decode(data)
    if text is None or "\0" in text:
        raise NetZeroError(f"{path} is not a text file, or is cut short. Save it as UTF-8 text.")
    garbled = re.search(r"[^\0-\x7f]{3}|\xc3[^\0-\x7f]", text) if fallback else None
    if garbled:
        warnings.warn(
            f"{path} is not UTF-8, and as Windows-1252 it holds {garbled[0]!r}. If its names look "
            "wrong, save it as UTF-8.",
            NetZeroWarning,
            stacklevel=1,
        )
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> tuple[str | None, bool]:
    """Return the text, and whether its encoding is only a guess."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:  # UTF-16 without a mark
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding), encoding == "cp1252"
        except UnicodeDecodeError:
            continue
    return None, False


def check_free(paths: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse paths that exist, unless they are files and may be overwritten."""
    for path in paths:
        if path.is_dir():
            raise NetZeroError(f"{path} is a folder. Give another name.")
        if not overwrite and os.path.lexists(path):
            raise NetZeroError(
                f"{path} already exists. Choose another place, or replace it with "
                "--overwrite (overwrite=True in Python)."
            )


def write_files(folder: PathLike, files: Mapping[str, Content], *, overwrite: bool) -> list[Path]:
    """Write all of ``files`` into ``folder``, or none: a failure leaves earlier files whole."""
    folder = Path(folder)
    try:
        check_free((folder / name for name in files), overwrite=overwrite)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".nzcz-") as staging:
            for name, content in files.items():
                _write(Path(staging, name), content)
            _move_all(Path(staging), folder, list(files))
    except OSError as error:
        raise NetZeroError(
            f"Cannot write to {folder}: {error.strerror or error}. Choose a writable folder."
        ) from None
    return [folder / name for name in files]


def write_file(path: PathLike, content: Content, *, overwrite: bool) -> Path:
    """Write one file atomically."""
    path = Path(path)
    return write_files(path.parent, {path.name: content}, overwrite=overwrite)[0]


def _write(path: Path, content: Content) -> None:
    with open(path, "wb") as file:
        for part in [content] if isinstance(content, str | bytes) else content:
            file.write(part.encode() if isinstance(part, str) else part)
        file.flush()
        os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file


def _move_all(staging: Path, folder: Path, names: list[str]) -> None:
    earlier = Path(tempfile.mkdtemp(dir=staging))
    for name in names:
        if (folder / name).exists():
            shutil.copy2(folder / name, earlier / name)
    try:
        for name in names:
            os.replace(staging / name, folder / name)
    except BaseException:  # Ctrl-C too
        for name in names:
            if (staging / name).exists():
                continue
            if (earlier / name).exists():
                os.replace(earlier / name, folder / name)
            else:
                (folder / name).unlink()
        raise
