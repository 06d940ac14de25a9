"""A pair of transmons on qibolab's emulator, which is not our model, and its device file."""

import signal

from qiskit_nzcz.device.loading import parse_device

FREQUENCIES = (5.6e9, 4.8e9)
ANHARMONICITY = -280e6
COUPLING = 14e6
RABI_RATE = 100e6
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


def _pure_state_engine():
    """Return qibolab's engine for a chip without decay, whose state vector it integrates.

    That takes about half the time of a density matrix, which the emulator needs only at the end.
    """
    from qibolab._core.instruments.emulator.engine import QutipEngine

    class PureStateEngine(QutipEngine):
        def evolve(self, **problem):
            result, options = super().evolve(**problem)
            result.states = [state.proj() for state in result.states]
            return result, options

    return PureStateEngine()


def platform(flux_config=None, emulated=True, decay=True):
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
        t1 = {(0, 1): 1e6} if decay else {}
        configs["hamiltonian"] = hamiltonians.HamiltonianConfig(
            transmon_levels=3,
            qubits={
                k: hamiltonians.Qubit(frequency=FREQUENCIES[k], anharmonicity=ANHARMONICITY, t1=t1)
                for k in qubits
            },
            pairs={(0, 1): hamiltonians.CapacitiveCoupling(coupling=COUPLING)},
        )
    parameters = qibolab.Parameters.model_construct(
        settings=Settings(), configs=configs, native_gates=NativeGates(single_qubit=natives)
    )
    engine = {} if decay else {"engine": _pure_state_engine()}
    controller = (EmulatorController if emulated else DummyInstrument)(
        address="none", channels=channels, **engine
    )
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    built = qibolab.Platform("pair", parameters, {"controller": controller}, qubits)
    for number, handler in handlers.items():  # a platform takes them over
        signal.signal(number, handler)
    return built
