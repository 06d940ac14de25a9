"""The adapter for qiskit-dynamics, which needs ``qiskit.pulse`` and therefore Qiskit 1."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import jax

from qiskit_nzcz._common.errors import MissingExtraError

if not (find_spec("qiskit_dynamics") and find_spec("diffrax")):
    raise MissingExtraError(
        "The qiskit-dynamics engine needs the extra [dynamics]. In a clone of qiskit_nzcz, run "
        'pip install ".[dynamics]". It pins Qiskit to 1.3, so give it an environment of its own.'
    )


@contextmanager
def shielded() -> Iterator[None]:
    """Work in double precision, and without the deprecation warnings of ``qiskit.pulse``."""
    with warnings.catch_warnings(), jax.enable_x64():
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        yield


with shielded():
    import qiskit_dynamics  # noqa: F401 (its first import warns)
