"""The export for Qblox's modules. Start at ``qcm.py``."""

from qiskit_nzcz.export.qblox.qcm import Qblox

__all__ = ["Qblox"]
