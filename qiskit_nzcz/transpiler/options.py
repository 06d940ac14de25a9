"""The options that decide a program's schedule."""

from typing import NamedTuple


class Scheduling(NamedTuple):
    """Each is explained in :func:`compile_circuit`."""

    parking: bool = True
    decoupling: bool = False
    cancel_zz: bool = False
    fractional: bool = False
