"""Gates are tuned on qibolab's emulator, which is not our model, and are then judged there."""

import numpy as np
import pytest
from emulated_platform import (
    ANHARMONICITY,
    COUPLING,
    FREQUENCIES,
    RABI_RATE,
    matching_device,
    platform,
)
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.loading import parse_device

pytest.importorskip("qibolab")
pytestmark = pytest.mark.slow

SHOTS = 20_000
# q0 idles at 5.6 GHz, 20 MHz below its sweet spot, and its junctions differ. Each line has 1 V
# for a flux quantum.
TRANSMONS = ({"frequency": 5.62e9, "sweetspot": 0.0378, "asymmetry": 0.2}, {})
ROUGH_FILE = """
format = 1
awg = { sample_rate_ghz = 1, range_v = 1 }
timing = { cz_strong_ns = 32, cz_correction_ns = 12, readout_ns = 20 }
couplings = [{ qubits = ["q0", "q1"], j1_mhz = 22, guessed = ["j1_mhz"] }]

[[qubits]]
name = "q0"
frequency_ghz = 5.6008
anharmonicity_mhz = -190
volts_per_flux_quantum = 1.7
rabi_rate_mhz = 125
t1_us = 10
t2_echo_us = 10
guessed = [
    "anharmonicity_mhz", "volts_per_flux_quantum", "rabi_rate_mhz", "sweet_spot_ghz", "line",
    "t1_us", "t2_echo_us",
]

[[qubits]]
name = "q1"
frequency_ghz = 4.7991
anharmonicity_mhz = -380
volts_per_flux_quantum = 0.6
rabi_rate_mhz = 75
t1_us = 10
t2_echo_us = 10
guessed = [
    "anharmonicity_mhz", "volts_per_flux_quantum", "rabi_rate_mhz", "sweet_spot_ghz", "line",
    "t1_us", "t2_echo_us",
]
"""


@pytest.fixture(autouse=True)
def seeded():
    """The emulator draws its shots from NumPy's global generator."""
    before = np.random.get_state()
    np.random.seed(1)
    yield
    np.random.set_state(before)


def five_gates(tested):
    """Return a circuit that gives even parity if the CZ's phases on ``tested`` are right.

    Five CZs make a graph state, which has X Z = Z X = 1.
    """
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    for _ in range(5):
        circuit.cz(0, 1)
    circuit.h(tested)
    circuit.measure_all()
    return circuit


def odd_shares(emulator, device, calibration=None):
    """Return how often the emulator gets each qubit's circuit wrong.

    A phase that is off by p in each gate gives sin(5 p / 2)^2, and the gate an error of p^2 / 5.
    So a share of 1 % stands for an error of 3e-4.
    """
    programs = [nz.compile_circuit(five_gates(q), device, calibration=calibration) for q in (0, 1)]
    counts = nz.QibolabRunner(emulator)(programs, SHOTS)
    return [(each.get("01", 0) + each.get("10", 0)) / SHOTS for each in counts]


def test_the_quick_engine_gives_the_states_of_the_unchanged_one(tmp_path):
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.cz(0, 1)
    circuit.delay(100)
    circuit.sx([0, 1])
    circuit.delay(30)
    circuit.measure_all()
    program = nz.compile_circuit(circuit, matching_device())
    states = []
    for quick in (False, True):
        emulator = platform(quick=quick)
        emulator.instruments["controller"].save_dir = folder = tmp_path / str(quick)
        nz.QibolabRunner(emulator)([program], 1)
        (stored,) = folder.rglob("*.npz")
        with np.load(stored) as arrays:
            states.append(arrays["results"])
    # Most of the difference is the error of the unchanged solver.
    assert states[1] == pytest.approx(states[0], abs=5e-3)


def test_a_tune_up_gives_a_good_gate():
    off = matching_device(off=0.01)
    result = nz.tune_up(off, (0, 1), nz.QibolabRunner(platform(quick=True)), progress=False)
    assert result.error.value < 1e-3
    assert max(odd_shares(platform(), off)) > 0.1
    assert max(odd_shares(platform(), result.device, result.calibration)) < 0.015


def test_a_bring_up_finds_the_chip_and_a_good_gate():
    file = parse_device(ROUGH_FILE, source="rough.toml")
    runner = nz.QibolabRunner(platform(quick=True, transmons=TRANSMONS))
    with pytest.warns(nz.NetZeroWarning, match="drive is played at the device's"):
        result = nz.bring_up(file, runner, progress=False)
    assert not result.left_out
    assert result.programs <= 500
    assert result.errors["q0", "q1"].value < 1e-3

    unchanged = platform(transmons=TRANSMONS)
    assert max(odd_shares(unchanged, result.device, result.calibration)) < 0.015

    found = result.device
    assert found.couplings[0].j1 == pytest.approx(COUPLING, rel=0.02)
    assert found.qubits[0].anharmonicity == pytest.approx(ANHARMONICITY, abs=4e6)
    assert found.qubits[0].sweet_spot == pytest.approx(TRANSMONS[0]["frequency"], abs=1e6)
    assert found.qubits[0].arc.idle_flux == pytest.approx(-TRANSMONS[0]["sweetspot"], rel=0.05)
    for qubit, frequency in zip(found.qubits, FREQUENCIES, strict=True):
        assert qubit.frequency == pytest.approx(frequency, abs=0.1e6)
        assert qubit.rabi_rate == pytest.approx(RABI_RATE, rel=0.005)
        assert qubit.volts_per_flux_quantum == pytest.approx(1, rel=0.03)
        assert qubit.line.delay == pytest.approx(0, abs=0.3e-9)
