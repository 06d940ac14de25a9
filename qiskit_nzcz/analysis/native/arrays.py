"""NumPy's files, with their sizes checked before anything is unpacked."""

import io
import math
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, located
from qiskit_nzcz._common.files import read_bytes

LIMIT_MB = 64
_MOST_ARRAYS = 2000


def read_npz(path: Path) -> dict[str, Array]:
    """Return the arrays of an ``.npz`` file, by name."""
    packed = io.BytesIO(read_bytes(path, limit_mb=LIMIT_MB))
    try:
        with zipfile.ZipFile(packed) as archive, located(f"{path}: "):
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            if size > LIMIT_MB * 2**20 or len(members) > _MOST_ARRAYS:
                raise NetZeroError(
                    f"it unpacks to {size / 2**20:,.0f} MB in {len(members):,} arrays, past the "
                    f"limit of {LIMIT_MB} MB or {_MOST_ARRAYS:,} arrays."
                )
            arrays = {}
            for member in members:
                with archive.open(member) as file:  # never more than the size that it states
                    content = file.read(member.file_size)
                arrays[member.filename.removesuffix(".npy")] = parse_npy(content)
            return arrays
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise NetZeroError(f"{path} is not a whole .npz file: {error}. Is it cut short?") from None


def parse_npy(content: bytes) -> Array:
    """Return the numbers of an ``.npy`` file."""
    stream = io.BytesIO(content)
    try:
        major, _ = np.lib.format.read_magic(stream)
        formats = np.lib.format
        read_header = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    except (ValueError, TokenError) as error:
        raise NetZeroError(f"an array has no valid header ({error}).") from None
    if dtype.hasobject:
        raise NetZeroError("an array holds pickled Python objects, which are never loaded.")
    if not dtype.itemsize or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise NetZeroError(f"an array of shape {shape} does not have that many values.")
    return np.load(io.BytesIO(content), allow_pickle=False)
