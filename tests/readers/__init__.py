"""Exported files, read back without any of the exporter's code.

Each reader returns the volts of each mode, the drive of each qubit, and the readout triggers. All
are on the drives' clock, so flux that is played early is returned early.
"""

from readers.files import load
from readers.hdawg import read_hdawg
from readers.qasm import read_openpulse
from readers.qblox import assemble_qblox, qblox_output, read_qblox, read_qblox_exactly

__all__ = [
    "assemble_qblox",
    "load",
    "qblox_output",
    "read_hdawg",
    "read_openpulse",
    "read_qblox",
    "read_qblox_exactly",
]
