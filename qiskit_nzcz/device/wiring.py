"""Which AWG output drives which line. Outputs count from 0, on through all instruments."""

import itertools
from collections.abc import Sequence

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.transmon import Transmon


def wiring(qubits: Sequence[Transmon]) -> list[tuple[int, int]]:
    """Return each qubit's flux output and its drive's I output, whose Q is the next.

    Lines that state no output take the lowest free ones: flux lines first, then drives.
    """
    taken: dict[int, str] = {}
    for k, qubit in enumerate(qubits):
        claims = [] if qubit.flux_output is None else [(qubit.flux_output, "flux_output")]
        if qubit.drive_output is not None:
            claims += [(qubit.drive_output + part, "drive_output") for part in (0, 1)]
        for output, key in claims:
            if output in taken:
                raise NetZeroError(
                    f"qubits[{k}].{key}: output {output} is already {taken[output]}. Choose "
                    "another; a drive takes its output and the next."
                )
            taken[output] = f"the {key} of {qubit.name}"
    free = (output for output in itertools.count() if output not in taken)
    flux = [next(free) if q.flux_output is None else q.flux_output for q in qubits]
    used = {output // 2 for output in (*taken, *flux)}
    pairs = (2 * pair for pair in itertools.count() if pair not in used)
    drive = [next(pairs) if q.drive_output is None else q.drive_output for q in qubits]
    return list(zip(flux, drive, strict=True))
