from dataclasses import replace

import numpy as np
import pytest
from emulated_platform import matching_device, platform
from helpers import bell, with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz

qibolab = pytest.importorskip("qibolab")
pytestmark = pytest.mark.slow


def test_a_bell_circuit_runs_on_qibolabs_emulator():
    (counts,) = nz.QibolabRunner(platform())([nz.compile_circuit(bell(), matching_device())], 4000)
    assert counts["00"] + counts["11"] > 0.97 * 4000
    assert counts["00"] == pytest.approx(2000, abs=250)


@pytest.mark.parametrize("angle", [0.9, -0.9])
def test_the_sign_of_rz_agrees_with_the_emulator(angle):
    # Idle ZZ turns qubit 0 in a known sense, and an rz adds to that or undoes it.
    circuit = QuantumCircuit(2)
    circuit.x(1)
    circuit.barrier()
    circuit.sx(0)
    circuit.delay(260, 0)
    circuit.rz(angle, 0)
    circuit.sx(0)
    circuit.measure_all()
    program = nz.compile_circuit(circuit, matching_device())
    expected = nz.simulate(program, noise="none").probabilities["11"]
    assert abs(expected - np.cos(angle / 2) ** 2) > 0.15
    (counts,) = nz.QibolabRunner(platform())([program], 10_000)
    assert counts["11"] / 10_000 == pytest.approx(expected, abs=0.03)


def opx(**fields):
    class Output(qibolab.DcConfig):
        output_mode: str = "direct"

    filters = [{"kind": "exp", "amplitude": 0.1, "tau": 20}]
    return nz.QibolabRunner(platform(Output(filters=filters, **fields), emulated=False))


def test_an_instrument_gets_fractions_of_its_range_and_is_predistorted_once():
    line = nz.Line((nz.Exponential(amplitude=0.1, tau=20e-9),))
    plain, distorted = matching_device(), with_qubit(matching_device(), 0, line=line)
    for device, replaced in ((plain, False), (distorted, True)):
        program = nz.compile_circuit(bell(), device)
        sent = opx(offset=0.1).preview(program, 100)
        assert ("0/flux" in sent["updates"][0]) == replaced
        (sequence,) = sent["sequences"]
        for channel, expected in (
            ("0/flux", program.waveforms().flux_awg[0] / 0.5),
            ("1/drive", program.waveforms().drive[1]),
        ):
            items = list(sequence.channel(channel))
            assert all(item.duration % 4 == 0 and item.duration >= 16 for item in items)
            parts = [
                item.i(1) + 1j * item.q(1) if item.kind == "pulse" else np.zeros(int(item.duration))
                for item in items
            ]
            assert np.concatenate(parts)[: len(expected)] == pytest.approx(expected, abs=1e-4)


def test_what_a_platform_cannot_do_is_refused():
    device = matching_device()
    feedback = bell()
    feedback.reset(0)
    faster = replace(device, sample_rate=2e9)
    for runner, program, message in [
        (opx(offset=0.4), nz.compile_circuit(bell(), device), r"past its range of 0\.5 V"),
        (opx(offset=0), nz.compile_circuit(feedback, device), "no feedback"),
        (opx(offset=0), nz.compile_circuit(bell(), faster), "runs at 1 GS/s, and the program at 2"),
        (
            nz.QibolabRunner(platform(), qubits={"q0": 0}),
            nz.compile_circuit(bell(), device),
            "channel for q1",
        ),
    ]:
        with pytest.raises(nz.NetZeroError, match=message):
            runner([program], 10)
