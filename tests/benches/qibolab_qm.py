"""qibolab's driver for Quantum Machines, with a stand-in for the SDK.

QUA has no offline compiler. So the stand-in notes the statements that the driver writes, and they
are played by the manual's rules, with no gaps that a compiler might add.
"""

import sys
from collections import Counter, defaultdict
from contextlib import contextmanager
from dataclasses import asdict
from types import SimpleNamespace
from unittest import mock

import numpy as np
from scipy.signal import lfilter

from benches import Played
from benches.qibolab_lab import LAB_FILTERS, QibolabBench, laid_out, qibolab

CYCLE_NS = 4
DRIVE_VOLTS = 0.5
STATEMENTS = []


class Expression:
    """A QUA variable or stream, whose arithmetic is of no interest."""

    def same(self, *_):
        return self

    __add__ = __radd__ = __sub__ = __mul__ = __rmul__ = __gt__ = buffer = save = same

    def __lt__(self, shots):
        return shots


class Machine:
    """An open quantum machine, with its queue, its job and the job's results."""

    def __init__(self, bench, config):
        self.bench, self.config = bench, config
        self.queue = self.result_handles = self

    def compile(self, program):
        self.bench.step("uploads")
        self.statements = program
        return "program"

    def add_compiled(self, _):
        self.bench.step("starts")
        self.bench.running = True
        return self

    def wait_for_execution(self):
        self.bench.step("commands")
        return self

    def wait_for_all_values(self):
        self.bench.step("commands")
        self.bench.heard += self.bench.read(self.statements, self.config)
        self.bench.running = False

    def get(self, name):
        self.bench.step("commands")
        element = name.split("_")[1].replace("|", "/")
        (shots,) = (values[2] for kind, values in self.statements if kind == "for_")
        each = sum(kind == "measure" and values[1] == element for kind, values in self.statements)
        assert shots * each <= 1e6
        bits = np.full((shots, each), self.bench.bits[self.bench.index[element]])
        return SimpleNamespace(fetch_all=lambda: bits if each > 1 else bits[:, 0])


@contextmanager
def program():
    STATEMENTS.clear()
    written = []
    yield written
    written += STATEMENTS


def statement(kind):
    def note(*values, **_):
        STATEMENTS.append((kind, values))
        return mock.MagicMock() if kind == "for_" else None

    return note


def import_driver():
    """Return qibolab's driver, written against the stand-in."""
    qua = mock.MagicMock(program=program, _Variable=Expression, _ResultSource=Expression)
    qua.declare = qua.declare_stream = qua.Cast.to_int = lambda *_: Expression()
    for kind in ("align", "for_", "frame_rotation_2pi", "measure", "play", "wait"):
        setattr(qua, kind, statement(kind))
    qm = mock.MagicMock(qua=qua, QuantumMachinesManager=object, QmPendingJob=Machine)
    qm.QuantumMachine = qm.QmApiWithDeprecations = Machine
    modules = dict.fromkeys(("qm", "qm.api.v2.qm_api_old", "qm.simulate.credentials"), qm)
    modules |= dict.fromkeys(("qm.qua", "qm.qua._dsl"), qua)
    sys.modules.update(modules)
    try:
        from qibolab._core.instruments import qm as driver
    finally:
        for name in modules:
            del sys.modules[name]
    return driver


driver = import_driver()


class QmDriverBench(QibolabBench):
    acquisition_config = driver.QmAcquisitionConfig

    def flux_config(self, bias):
        return driver.OpxOutputConfig(offset=bias, output_mode="amplified", filters=LAB_FILTERS)

    def make_controller(self):
        def wiring(q):
            return [("con1/1", str(q + 1)), ("oct1", str(q + 2)), ("oct1", "1"), ("oct1", "1")]

        return driver.QmController(
            address="none",
            channels=self.channels(wiring),
            fems={"con1/1": "LF", "con1/2": "LF"},
            octaves={"oct1": driver.Octave("oct1", 0, "con1/2")},
            manager=SimpleNamespace(open_qm=self.open_qm),
        )

    def __init__(self, couplers=False):
        super().__init__(couplers)
        self.platform.execute(  # the lab's last run
            [self.platform.natives.single_qubit[0].MZ()],
            acquisition_type=qibolab.AcquisitionType.DISCRIMINATION,
        )

    def open_qm(self, config):
        """Close the machine that had the ports, which ends its job."""
        self.step("resets")
        self.outputs = config["controllers"]["con1"]["fems"][1]["analog_outputs"]
        self.running = False
        return Machine(self, config)

    def read(self, statements, config):
        """Return a ``Played`` for each stretch of a shot from one align to the next."""
        stretches, clocks, frames = [], Counter(), Counter()
        loop = [kind for kind, _ in statements].index("for_")
        for kind, values in statements[loop + 1 :]:
            if kind == "align":
                elements = values or config["elements"]
                begin = max(clocks[element] for element in elements)
                assert begin == max(clocks.values(), default=0), "The last program still plays."
                clocks = Counter(clocks | Counter(dict.fromkeys(elements, begin)))
                stretches.append(defaultdict(list))
            elif kind == "wait":
                assert values[0] in range(4, 2**31)
                for element in values[1:] or config["elements"]:
                    clocks[element] += CYCLE_NS * values[0]
            elif kind == "frame_rotation_2pi":
                assert abs(values[0]) < 8
                frames[values[1]] += round(values[0] * 2**16)
            else:
                operation, element = values[:2]
                samples = self.samples(config, element, operation)
                turned = samples * np.exp(2j * np.pi * frames[element] / 2**16)
                stretches[-1][element].append((clocks[element] - begin, turned))
                clocks[element] += len(samples)
        assert not any(frame % 2**16 for frame in frames.values()), "Shots would differ."
        return [self.played(stretch, config) for stretch in stretches if stretch]

    def samples(self, config, element, operation):
        pulse = config["pulses"][config["elements"][element]["operations"][operation]]
        names = pulse["waveforms"]
        assert ("single" in names) == ("singleInput" in config["elements"][element])
        assert pulse["length"] in range(16, 2**24, CYCLE_NS)
        rows = {key: np.array(config["waveforms"][name]["samples"]) for key, name in names.items()}
        assert all(len(row) == pulse["length"] for row in rows.values())
        return rows["single"] if "single" in rows else rows["I"] + 1j * rows["Q"]

    def played(self, stretch, config):
        played = Played(biases={q: self.outputs[q + 1]["offset"] for q in range(len(self.modes))})
        for element, pieces in stretch.items():
            q = self.index[element]
            if element == self.modes[q].acquisition:
                played.readouts[q] = [start for start, _ in pieces]
            elif element == self.modes[q].drive:
                played.drive[q] = laid_out(pieces) / DRIVE_VOLTS
                oscillator = config["octaves"]["oct1"]["RF_outputs"][q + 2]["LO_frequency"]
                detuning = config["elements"][element]["intermediate_frequency"]
                played.frequencies[q] = oscillator + detuning
            else:
                played.flux[q] = laid_out(pieces).real
                for size, tau in self.outputs[q + 1]["filter"]["exponential"]:
                    pole = np.exp(-1 / tau)
                    played.flux[q] = lfilter([1, -pole], [1 + size, -pole - size], played.flux[q])
        return played

    def set_up(self):
        mine = {"outputs": self.outputs, "running": self.running}
        return super().set_up() | mine | {"driver": asdict(self.controller.config)}
