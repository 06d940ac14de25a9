"""What the benches of qibolab's drivers share: a platform for starmon3, and a run on it."""

import signal
from unittest import mock

import numpy as np
import pytest
from helpers import with_qubit

import qiskit_nzcz as nz
from benches import COUPLER_BIASES, Bench, with_couplers
from qiskit_nzcz.device.dressing import drive_frequencies

qibolab = pytest.importorskip("qibolab")

BIASES = (0.1, 0.0, -0.2)
OSCILLATORS = (6.8e9, 5.9e9, 5.0e9)
READOUT_NS = 200
TIME_OF_FLIGHT_NS = 40
LAB_FILTERS = [{"kind": "exp", "amplitude": 0.1, "tau": 20}]


class QibolabBench(Bench):
    """A subclass gives its controller, and the configurations of its flux and its acquisition.

    Its instruments append a ``Played`` to ``self.heard`` for each sequence that they play.
    """

    def __init__(self, couplers=False):
        super().__init__()
        self.device = nz.load_device("starmon3_qblox")
        for q, bias in enumerate(BIASES):
            self.device = with_qubit(self.device, q, idle_bias=bias)
        self.qubits = [qibolab.Qubit.default(q) for q in range(3)]
        self.couplers = {}  # named like two of the qubits, and not in the device's order
        if couplers:
            self.device = with_couplers(self.device)
            self.couplers = {name: qibolab.Qubit.coupler(name) for name in (1, 0)}
        self.modes = [*self.qubits, *self.couplers.values()]
        self.index = {channel: q for q, each in enumerate(self.modes) for channel in each.channels}
        self.bits, self.heard = [0, 0, 0], []

        frequencies = drive_frequencies(self.device)
        natives = {}
        for q, qubit in enumerate(self.qubits):
            tone = qibolab.Pulse(duration=READOUT_NS, amplitude=0.1, envelope=qibolab.Rectangular())
            natives[q] = {"MZ": [(qubit.acquisition, qibolab.Readout.from_probe(tone))]}
        parameters = qibolab.Parameters(
            settings={"relaxation_time": 2000}, native_gates={"single_qubit": natives}
        )
        parameters.configs["probe/lo"] = qibolab.OscillatorConfig(frequency=7.4e9, power=-10)
        for q, qubit in enumerate(self.qubits):
            readout = {"delay": TIME_OF_FLIGHT_NS, "smearing": 0, "threshold": 0.01, "iq_angle": 1}
            parameters.configs.update(
                {
                    f"{q}/lo": qibolab.OscillatorConfig(
                        frequency=4.2e9 if couplers else OSCILLATORS[q], power=-10
                    ),
                    qubit.drive: qibolab.IqConfig(frequency=frequencies[q]),
                    qubit.probe: qibolab.IqConfig(frequency=7.3e9 + q * 80e6),
                    qubit.flux: self.flux_config(BIASES[q]),
                    qubit.acquisition: self.acquisition_config(**readout),
                }
            )
        for coupler, bias in zip(self.couplers.values(), COUPLER_BIASES, strict=False):
            parameters.configs[coupler.flux] = self.flux_config(bias)
        self.controller = self.make_controller()
        self.handlers = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM)}
        self.platform = qibolab.Platform(
            "bench",
            parameters,
            {"controller": self.controller},
            dict(enumerate(self.qubits)),
            self.couplers,
        )
        self.platform.is_connected = True
        names = {"C12": 1, "C23": 0} if couplers else None
        self.runner = nz.QibolabRunner(self.platform, qubits=names)

    def channels(self, wiring):
        """Return the channels. ``wiring(q)`` has the device and the path of each of a qubit's."""
        channels = {}
        for q, qubit in enumerate(self.qubits):
            flux, drive, probe, acquisition = ({"device": d, "path": p} for d, p in wiring(q))
            channels |= {
                qubit.flux: qibolab.DcChannel(**flux),
                qubit.drive: qibolab.IqChannel(**drive, lo=f"{q}/lo"),
                qubit.probe: qibolab.IqChannel(**probe, lo="probe/lo"),
                qubit.acquisition: qibolab.AcquisitionChannel(**acquisition, probe=qubit.probe),
            }
        for q, coupler in enumerate(self.couplers.values(), start=3):
            device, path = wiring(q)[0]
            channels[coupler.flux] = qibolab.DcChannel(device=device, path=path)
        return channels

    def run(self, programs, shots, bits):
        self.bits, played, execute = bits, {}, self.platform.execute

        def listened(sequences, **options):
            self.heard = []
            results = execute(sequences, **options)
            # Where shots are split, a sequence comes again with the same acquisitions.
            keys = (sequence.acquisitions[0][1].id for sequence in sequences)
            played.update(zip(keys, self.heard, strict=True))
            return results

        with mock.patch.object(self.platform, "execute", listened):
            return self.runner(programs, shots), list(played.values())

    def set_up(self):
        return {
            "configs": {k: v.model_dump() for k, v in self.platform.parameters.configs.items()},
            "connected": self.platform.is_connected,
            "ctrl-c": signal.getsignal(signal.SIGINT),
        }

    def close(self):
        for number, handler in self.handlers.items():  # a platform takes them over
            signal.signal(number, handler)


def laid_out(pieces):
    """Return the samples of (start, samples) pieces, with zeros between them."""
    row = np.zeros(max((start + len(samples) for start, samples in pieces), default=0), complex)
    for start, samples in pieces:
        row[start : start + len(samples)] += samples
    return row
