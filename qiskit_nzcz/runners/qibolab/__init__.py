"""Running programs on a qibolab platform, which also reaches Quantum Machines hardware.

``job`` turns a program into a pulse sequence, and ``runner`` sends those in batches. ``drivers``
knows what each of qibolab's drivers makes of a sequence.
"""

from qiskit_nzcz.runners.qibolab.runner import QibolabRunner

__all__ = ["QibolabRunner"]
