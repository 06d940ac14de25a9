"""Which AWG output drives which line. Outputs count from 0, on through all instruments."""

import itertools
from collections.abc import Sequence

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.transmon import Transmon


def wiring(modes: Sequence[Transmon], qubits: int) -> tuple[list[int], list[int]]:
    """Return each mode's flux output, and each drive's I output, whose Q is the next.

    The first ``qubits`` modes have a drive. The others are couplers.

    Lines that state no output take the lowest free ones: flux lines first, then drives.
    """
    taken: dict[int, str] = {}
    for k, mode in enumerate(modes):
        table = f"qubits[{k}]" if k < qubits else f"couplers[{k - qubits}]"
        claims = [] if mode.flux_output is None else [(mode.flux_output, "flux_output")]
        if mode.drive_output is not None:
            claims += [(mode.drive_output + part, "drive_output") for part in (0, 1)]
        for output, key in claims:
            if output in taken:
                raise NetZeroError(
                    f"{table}.{key}: output {output} is already {taken[output]}. Choose "
                    "another; a drive takes its output and the next."
                )
            taken[output] = f"the {key} of {mode.name}"
    free = (output for output in itertools.count() if output not in taken)
    flux = [next(free) if q.flux_output is None else q.flux_output for q in modes]
    used = {output // 2 for output in (*taken, *flux)}
    pairs = (2 * pair for pair in itertools.count() if pair not in used)
    drive = [next(pairs) if q.drive_output is None else q.drive_output for q in modes[:qubits]]
    return flux, drive
