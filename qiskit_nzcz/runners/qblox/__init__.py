"""The runner for a Qblox cluster. Start at ``runner.py``.

Each program becomes a ``Job``, and as many jobs as the sequencers' memory holds become a ``Batch``.
All of that is checked first. Only then does a ``BorrowedCluster`` play the batches.
"""

from qiskit_nzcz.runners.qblox.runner import QbloxRunner
from qiskit_nzcz.runners.qblox.wiring import QbloxQubit

__all__ = ["QbloxQubit", "QbloxRunner"]
