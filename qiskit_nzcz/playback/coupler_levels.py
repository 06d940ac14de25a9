"""Which couplers the exact method gives levels throughout, in place of ``coupler_kicks``.

A kick needs a gate that is short, ends with its coupler at idle and has no drive on top. A probe
promises none of that, and may even be on a coupler and only one of its qubits. The other qubit is
then a *guest*: it has levels like the coupler, and counts as resting in every other way.
"""

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import with_couplers
from qiskit_nzcz.playback.couplers import pulsed_pairs
from qiskit_nzcz.playback.limits import EXACT_QUBITS, gives_couplers_levels, most_qubits
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.transpiler.program import Program


def modes_with_levels(program: Program, qubits: list[int], settings: Settings) -> list[int]:
    """Return a group's ``qubits``, followed by the couplers and guests that get levels."""
    device = program.device
    if not device.couplers:
        return qubits
    probes = [
        (op, ends)
        for op in program.schedule.walk()
        if op.name != "nz_cz"
        for ends in pulsed_pairs(device, op)
        if not set(ends).isdisjoint(qubits)
    ]
    guests = sorted({qubit for _, ends in probes for qubit in ends}.difference(qubits))
    modes = with_couplers(device, [*qubits, *guests])
    is_exact = settings.method != "trajectories"
    if any(set(ends) != set(op.qubits) for op, ends in probes):
        if not is_exact or len(modes) > most_qubits(settings.method, settings.engine):
            names = ", ".join(device.modes[mode].name for mode in modes)
            raise NetZeroError(
                f"A flux pulse on a coupler is no gate of its two qubits, so {names} all need "
                "levels in the exact method, which cannot hold them. Play it on one pair alone."
            )
        return modes
    is_worth_it = is_exact and len(modes) <= EXACT_QUBITS and (probes or settings.takes_strides)
    is_reference = gives_couplers_levels(settings.method, settings.engine)
    return modes if is_worth_it or is_reference else qubits
