"""Which qubits and pairs of a device have gates, and why the others have none."""

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import Device, why_unusable
from qiskit_nzcz.device.pair import Pair

_MOST_NAMED = 8


def usable_qubits(device: Device) -> list[int]:
    """Return the qubits that a circuit may use."""
    return [index for index, qubit in enumerate(device.qubits) if not qubit.unusable]


def usable_pairs(device: Device) -> list[Pair]:
    """Return the pairs that have a CZ."""
    return [pair for pair in device.pairs if not why_unusable(device, pair)]


def unusable_parts(device: Device) -> list[tuple[str, str]]:
    """Return the name and the reason of each unusable qubit, and of each further such pair."""
    parts = [(qubit.name, qubit.unusable) for qubit in device.qubits if qubit.unusable]
    for pair in device.pairs:
        follows = pair.fluxed.unusable or pair.static.unusable
        if not follows and (reason := why_unusable(device, pair)):
            parts.append((pair.name, reason))
    return parts


def unusable_in_words(device: Device) -> str:
    """Return a sentence that lists :func:`unusable_parts`, or nothing if there are none."""
    parts = [f"{name} ({reason})" for name, reason in unusable_parts(device)]
    more = f" and {len(parts) - _MOST_NAMED} more" if len(parts) > _MOST_NAMED else ""
    return f"Unusable: {', '.join(parts[:_MOST_NAMED])}{more}." if parts else ""


def check_qubit(device: Device, qubit: int) -> None:
    """Refuse a qubit that is unusable."""
    mode = device.qubits[qubit]
    if mode.unusable:
        raise NetZeroError(
            f"{mode.name} (qubit {qubit}) is unusable: {mode.unusable}. Use another qubit or, once "
            "that is mended, remove the key unusable from the device file."
        )
