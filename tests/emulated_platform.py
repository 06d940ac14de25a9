"""A pair of transmons on qibolab's emulator, which is not our model, and its device file."""

import signal
from types import SimpleNamespace

import numpy as np

from qiskit_nzcz.device.loading import parse_device

FREQUENCIES = (5.6e9, 4.8e9)
ANHARMONICITY = -280e6
COUPLING = 14e6
RABI_RATE = 100e6
_MARGIN = 20  # of the emulator's steps. A spline's ringing falls by 3.7 in each
DEVICE = """
format = 1
awg = {{ sample_rate_ghz = 1, range_v = 1 }}
timing = {{ cz_strong_ns = 32, cz_correction_ns = 0, readout_ns = 20 }}
couplings = [{{ qubits = ["q0", "q1"], j1_mhz = {coupling} }}]

[[qubits]]
name = "q0"
frequency_ghz = 5.6
anharmonicity_mhz = -280
volts_per_flux_quantum = {volts}
rabi_rate_mhz = 100
t1_us = 1000
t2_echo_us = 1000

[[qubits]]
name = "q1"
frequency_ghz = 4.8
anharmonicity_mhz = -280
rabi_rate_mhz = 100
t1_us = 1000
t2_echo_us = 1000
"""


def matching_device(off=0.0):
    """Return the emulator's device, with its volts and coupling wrong by the fraction ``off``."""
    text = DEVICE.format(coupling=COUPLING / 1e6 * (1 - off), volts=1 + off)
    return parse_device(text, source="emulator.toml")


def _quick_engine():
    """Return qibolab's QuTiP engine for a chip without decay. A test holds it to the unchanged one.

    It gets the emulator's Hamiltonian, in the lab's frame, and approximates nothing. It is quick
    because it integrates a state vector, with QuTiP's compiled splines and Runge-Kutta method, and
    because a wait is one exponential.
    """
    import qutip
    from qibolab._core.instruments.emulator.engine import QutipEngine

    options = {"method": "vern7", "atol": 1e-6, "rtol": 1e-6, "max_step": 0.2, "nsteps": 10**8}

    class QuickEngine(QutipEngine):
        def evolve(self, hamiltonian, initial_state, time, time_hamiltonian, collapse_operators):
            assert not collapse_operators
            # A global phase. With the zero of energy at one excitation, the steps are longer.
            idle = (hamiltonian - 2 * np.pi * np.mean(FREQUENCIES) / 1e9).to("csr")
            _, readout = time
            state = initial_state
            now = 0.0
            for part in _pulsed_parts(time_hamiltonian):
                times = time_hamiltonian.times[part]
                if times[0] >= readout:
                    break
                pulses = [
                    [operator, qutip.coefficient(values[part], tlist=times, order=3)]
                    for operator, values in time_hamiltonian.operators
                    if values[part].any()
                ]
                state = (-1j * idle * (times[0] - now)).expm(dtype="dense") @ state
                now = min(times[-1], readout)
                solved = qutip.sesolve([idle, *pulses], state, [times[0], now], options=options)
                state = solved.final_state
            state = (-1j * idle * (readout - now)).expm(dtype="dense") @ state
            return SimpleNamespace(states=[initial_state.proj(), state.proj()]), options

    return QuickEngine()


def _pulsed_parts(evolution):
    """Return the slices of the emulator's times in which something plays, with room for splines."""
    playing = np.flatnonzero(np.any([y != 0 for _, y in evolution.operators], axis=0))
    parts = np.split(playing, np.flatnonzero(np.diff(playing) > 2 * _MARGIN) + 1)
    return [slice(max(x[0] - _MARGIN, 0), x[-1] + _MARGIN) for x in parts if len(x)]


def platform(flux_config=None, emulated=True, quick=False, transmons=({}, {})):
    """A ``quick`` chip has no decay. ``transmons`` changes fields of the emulator's qubits."""
    import qibolab
    from qibolab._core.instruments.emulator import hamiltonians
    from qibolab._core.native import Native, SingleQubitNatives
    from qibolab._core.parameters import NativeGates, Settings
    from qibolab.instruments.dummy import DummyInstrument
    from qibolab.instruments.emulator import EmulatorController

    qubits = {k: qibolab.Qubit.default(k) for k in (0, 1)}
    configs, channels, natives = {}, {}, {}
    for k, qubit in qubits.items():
        configs[qubit.drive] = hamiltonians.DriveEmulatorConfig(
            frequency=FREQUENCIES[k], rabi_frequency=RABI_RATE
        )
        configs[qubit.flux] = flux_config or hamiltonians.FluxEmulatorConfig(offset=0)
        configs[qubit.acquisition] = qibolab.AcquisitionConfig(delay=0, smearing=0)
        channels[qubit.drive] = qibolab.IqChannel(mixer=None, lo=None)
        channels[qubit.flux] = qibolab.DcChannel()
        channels[qubit.acquisition] = qibolab.AcquisitionChannel()
        probe = qibolab.Pulse(duration=8, amplitude=0.1, envelope=qibolab.Rectangular())
        natives[k] = SingleQubitNatives(
            MZ=Native([(qubit.acquisition, qibolab.Readout.from_probe(probe))])
        )
    if emulated:
        usual = {"anharmonicity": ANHARMONICITY, "t1": {} if quick else {(0, 1): 1e6}}
        fields = [usual | {"frequency": FREQUENCIES[k]} | transmons[k] for k in qubits]
        configs["hamiltonian"] = hamiltonians.HamiltonianConfig(
            transmon_levels=3,
            qubits={k: hamiltonians.Qubit(**fields[k]) for k in qubits},
            pairs={(0, 1): hamiltonians.CapacitiveCoupling(coupling=COUPLING)},
        )
    parameters = qibolab.Parameters.model_construct(
        settings=Settings(), configs=configs, native_gates=NativeGates(single_qubit=natives)
    )
    engine = {"engine": _quick_engine()} if quick else {}
    controller = (EmulatorController if emulated else DummyInstrument)(
        address="none", channels=channels, **engine
    )
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    built = qibolab.Platform("pair", parameters, {"controller": controller}, qubits)
    for number, handler in handlers.items():  # a platform takes them over
        signal.signal(number, handler)
    return built
