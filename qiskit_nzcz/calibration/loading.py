"""The front door to devices. It lies above the simulator, which chooses what a file leaves open."""

from qiskit_nzcz._common.files import PathLike
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.loading import read_device
from qiskit_nzcz.device.pair import Pair


def load_device(source: PathLike = "starmon3", *, progress: bool = True) -> Device:
    """Return a preset, or the device that a TOML file describes.

    Args:
        source: ``"starmon3"``, ``"starmon3_qblox"``, ``"starmon3_actual"``, ``"surface7"``,
            ``"surface17"``, ``"eth17"``, ``"tunable3"``, ``"tunable17"``, or a path.
        progress: Whether to report the search for an ``interaction_ghz = "auto"``.

    Returns:
        The device, in seconds, hertz, volts and flux quanta.

    Raises:
        NetZeroError: If the file cannot be read, or a key is missing, unknown or out of range.

    Example:
        >>> load_device("starmon3")
        <Device 'starmon3': 3 qubits, 2 couplings, 2.4 GS/s>
    """

    def choose(device: Device, pair: Pair) -> float:
        from qiskit_nzcz.calibration.interaction import scan_interactions  # it needs JAX

        return scan_interactions(device, pair, progress=progress).best.frequency

    return read_device(source, choose)
