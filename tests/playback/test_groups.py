"""Groups of qubits that are simulated apart, against the same qubits as one."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from helpers import layers, with_qubit
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from random_circuits import outcome_probabilities as written_out

import qiskit_nzcz as nz
from qiskit_nzcz.playback.distributions import Factor, chances_of, likeliest
from qiskit_nzcz.playback.ideal.circuit import IdealCircuit
from qiskit_nzcz.playback.methods import play_program
from qiskit_nzcz.playback.other_chip import on_chip
from qiskit_nzcz.playback.outcomes import outcome_probabilities
from qiskit_nzcz.playback.settings import Settings


def copies(device, count):
    """Return a chip of so many uncoupled copies of a device."""
    size = len(device.qubits)
    qubits = [replace(q, name=f"{q.name}{k}") for k in range(count) for q in device.qubits]
    couplings = [
        replace(c, qubits=(c.qubits[0] + k * size, c.qubits[1] + k * size))
        for k in range(count)
        for c in device.couplings
    ]
    return replace(device, qubits=tuple(qubits), couplings=tuple(couplings))


def side_by_side(circuit, count):
    size = circuit.num_qubits
    wide = QuantumCircuit(count * size)
    for k in range(count):
        wide.compose(circuit, range(k * size, (k + 1) * size), inplace=True)
    wide.measure_all()
    return wide


def distance(one, other):
    return max(abs(one.get(bits, 0) - other.get(bits, 0)) for bits in {*one, *other})


def as_one(program, **settings):
    outcome = play_program(program, Settings(**settings))
    return outcome_probabilities(program, outcome.qubits, outcome.populations)


@pytest.fixture(scope="module")
def loose(device):
    """starmon3 without the coupling of qL, which is misread."""
    chip = replace(device, couplings=device.couplings[:1])
    return with_qubit(chip, 2, readout_errors=(0.02, 0.05))


def test_uncoupled_groups_give_what_the_whole_does_with_crosstalk(loose):
    circuit = QuantumCircuit(3)
    circuit.sx(2)
    circuit.barrier()
    circuit.compose(layers(2), [0, 1], inplace=True)
    circuit.barrier()
    circuit.sx(2)
    circuit.measure_all()
    program = nz.compile_circuit(circuit, loose)
    chip = replace(loose, crosstalk=((1, 0, 0), (0, 1, 0), (0.1, 0, 1)))
    report = nz.VirtualChip(chip, noise="markovian").report(program)
    assert report.groups == ((0, 1), (2,))
    whole = as_one(on_chip(program, chip), noise="markovian")
    assert distance(report.probabilities, whole) < 1e-4
    assert distance(nz.simulate(program, noise="markovian").probabilities, whole) > 0.01


@pytest.mark.parametrize("method", ["auto", "trajectories"])
def test_a_weak_coupling_is_cut_within_the_reported_error(device, method):
    weak = (device.couplings[0], replace(device.couplings[1], j1=0.6e6))
    qubits = (*device.qubits, replace(device.qubits[2], name="far"))
    chip = replace(device, qubits=qubits, couplings=weak)
    circuit = QuantumCircuit(4)
    circuit.sx(range(4))
    circuit.cz(0, 1)
    circuit.barrier()
    circuit.sx([1, 2])
    program = nz.compile_circuit(circuit, chip)
    cut = nz.simulate(program, noise="none", method=method)
    whole = nz.simulate(program, noise="none", method="exact")
    assert (cut.groups, whole.groups) == (((0, 1), (2,), (3,)), ((0, 1, 2), (3,)))
    assert 0 < distance(cut.probabilities, whole.probabilities) < cut.numerical_error < 0.02
    assert cut.state_fidelity == pytest.approx(whole.state_fidelity, abs=1e-3)
    assert cut.method == {"auto": "exact"}.get(method, method)

    strong = nz.compile_circuit(circuit, replace(chip, couplings=device.couplings))
    assert nz.simulate(strong, noise="none", method=method).groups == whole.groups


@pytest.mark.filterwarnings("ignore:.*condition.*:DeprecationWarning")  # in the reference
@pytest.mark.parametrize(("joins", "groups"), [("condition", 2), ("bit", 2), ("nothing", 3)])
def test_feedback_and_shared_bits_join_qubits(loose, joins, groups):
    chip = replace(loose, couplings=())
    circuit = QuantumCircuit(3, 4)
    circuit.sx(range(3))
    circuit.reset(1)
    circuit.measure(2, 3)
    with circuit.if_test((3, 1)):
        circuit.x(0 if joins == "condition" else 2)
    circuit.sx(0)
    circuit.measure(range(3), [3 if joins == "bit" else 0, 1, 2])
    program = nz.compile_circuit(circuit, chip)
    report = nz.simulate(program, noise="relaxation")
    assert len(report.groups) == groups
    assert distance(report.probabilities, as_one(program, noise="relaxation")) < 1e-4
    assert distance(report.ideal_probabilities, written_out(circuit)) < 1e-9
    assert len(report.measurements) == 5


@pytest.fixture(scope="module")
def pairs(lone_pair):
    """Twelve pairs side by side, and one of them alone."""
    chip = with_qubit(lone_pair, 0, readout_errors=(0.01, 0.03))
    return [nz.compile_circuit(side_by_side(layers(1), n), copies(chip, n)) for n in (12, 1)]


def test_twelve_pairs_are_the_product_of_one(pairs, tmp_path):
    wide, one = (nz.simulate(program, noise="markovian") for program in pairs)
    assert (len(wide.groups), wide.method, len(wide.probabilities)) == (12, "exact", 4096)
    assert wide.state_fidelity == pytest.approx(one.state_fidelity**12)
    assert 1 - wide.leakage == pytest.approx((1 - one.leakage) ** 12)
    assert sum(wide.probabilities.values()) + wide.unlisted_probability == pytest.approx(1)
    assert max(wide.probabilities.values()) == pytest.approx(max(one.probabilities.values()) ** 12)
    for bits in list(wide.probabilities)[::500]:
        for field in ("probabilities", "ideal_probabilities"):
            product = math.prod(getattr(one, field)[bits[k : k + 2]] for k in range(0, 24, 2))
            assert getattr(wide, field)[bits] == pytest.approx(product)
    assert wide.qubit_errors[2].share == pytest.approx(one.qubit_errors[0].share / 12)
    assert len(repr(wide)) < 500
    wide.save(tmp_path / "report.json")
    assert nz.Report.load(tmp_path / "report.json").to_dict() == wide.to_dict()


def test_counts_of_groups_are_independent_and_the_same_with_an_executor(pairs):
    program, alone = pairs
    (counts,) = nz.VirtualChip(program.device, seed=1, noise="none")([program], 4000)
    with ThreadPoolExecutor(2) as executor:
        chip = nz.VirtualChip(program.device, seed=1, noise="none", executor=executor)
        assert chip([program], 4000) == [counts]
    bits = np.repeat([list(map(int, key)) for key in counts], list(counts.values()), axis=0)
    one = nz.simulate(alone, noise="none").probabilities
    assert bits[:, 1::2].mean() == pytest.approx(one["01"] + one["11"], abs=0.01)
    assert np.abs(np.corrcoef(bits[:, ::2].T) - np.eye(12)).max() < 0.07


def test_a_qubits_error_is_its_decay_and_its_readout(loose):
    circuit = QuantumCircuit(3, 1)
    circuit.x(2)
    circuit.delay(2, 2, unit="us")
    circuit.measure(2, 0)
    (error,) = nz.simulate(nz.compile_circuit(circuit, loose), noise="relaxation").qubit_errors
    kept = math.exp(-2e-6 / loose.qubits[2].t1)
    assert error.waits == pytest.approx((3 - kept - 2 * kept**0.5) / 4, rel=1e-3)
    assert error.gates == pytest.approx(20e-9 / loose.qubits[2].t1 / 2, rel=1e-2)
    assert error.readout == pytest.approx(0.05 * kept + 0.02 * (1 - kept), rel=1e-3)
    assert (error.qubit, error.zz, error.share) == (2, 0, 1)


def test_the_likeliest_of_a_product_are_those_of_all_its_outcomes():
    random = np.random.default_rng(0)
    chances = random.dirichlet([0.3] * 8, 3)
    factors = [Factor(7 << 3 * k, np.arange(8) << 3 * k, chances[k], np.zeros(8)) for k in range(3)]
    every = np.einsum("i,j,k->kji", *chances).ravel()
    best = likeliest(factors, 20)
    assert best.tolist() == sorted(np.argsort(-every)[:20])
    assert chances_of(factors, best)[0] == pytest.approx(every[best])


def test_the_ideal_of_a_wide_circuit_is_qiskits():
    circuit = random_circuit(12, 8, max_operands=3, seed=1)
    (state,) = IdealCircuit.of(circuit).run(()).values()
    expected = Statevector(circuit).reverse_qargs().data
    assert abs(np.vdot(expected, state[:, 0])) == pytest.approx(1)


def chain(count):
    circuit = QuantumCircuit(count)
    for qubit in range(count - 1):
        circuit.cz(qubit, qubit + 1)
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize(("count", "method", "most"), [(23, "auto", 22), (5, "exact", 4)])
def test_too_wide_a_circuit_is_refused_before_any_gate_is_tuned(lone_pair, count, method, most):
    backend = nz.NetZeroBackend(copies(lone_pair, 12), method=method)  # which could not route it
    with pytest.raises(nz.NetZeroError, match=f"{count} qubits at once.* is {most}:"):
        backend.run(chain(count))


def test_qubits_that_only_zz_joins_are_refused_too(lone_pair):
    chip = copies(lone_pair, 12)
    links = [replace(lone_pair.couplings[0], qubits=(k, k + 1)) for k in range(23)]
    circuit = QuantumCircuit(24)
    circuit.sx(range(24))
    program = nz.compile_circuit(circuit, replace(chip, couplings=tuple(links)))
    with pytest.raises(nz.NetZeroError, match=r"24 qubits at once.*couplings"):
        nz.simulate(program)


@pytest.fixture(scope="module")
def fan(loose):
    """Nine uncoupled qubits, which copy the first one's bit by feedback."""
    chip = copies(replace(loose, qubits=loose.qubits[2:], couplings=()), 9)
    circuit = QuantumCircuit(9, 10)
    circuit.sx(0)
    circuit.measure(0, 9)
    with circuit.if_test((9, 1)):
        circuit.x(range(1, 9))
    circuit.measure(range(9), range(9))
    return nz.compile_circuit(circuit, chip)


@pytest.mark.slow
def test_a_wide_group_gives_the_closed_form_within_its_bars(fan):
    report = nz.simulate(fan, noise="none")
    assert report.groups == (tuple(range(9)),)
    assert report.ideal_probabilities["1" * 10] == pytest.approx(0.5)
    expected = 0.5 * (0.98**2 + 0.05**2) * 0.98**8
    bar = report.probability_errors["0" * 10]
    assert 0.003 < bar < 0.008
    assert report.probabilities["0" * 10] == pytest.approx(expected, abs=4 * bar)
    fidelity = (0.98**0.5 + 0.95**0.5) ** 2 / 4  # a misread bit leaves an orthogonal state
    assert report.state_fidelity == pytest.approx(fidelity, abs=4 * report.state_fidelity_error)
    assert report.state_fidelity_error < 0.005

    backend = nz.NetZeroBackend(fan.device, noise="none", seed_simulator=1)
    counts = backend.run(fan, shots=2000).result().get_counts()
    assert sum(counts.values()) == 2000
    assert counts["0" * 10] / 2000 == pytest.approx(expected, abs=0.04)
    with ThreadPoolExecutor(2) as executor:
        assert backend.run(fan, shots=2000, executor=executor).result().get_counts() == counts


@pytest.mark.slow
def test_too_many_records_give_no_fidelity_and_a_note(fan, tmp_path):
    circuit = QuantumCircuit(9, 9)
    circuit.sx(range(9))
    circuit.measure(range(9), range(9))
    with circuit.if_test((circuit.cregs[0], 0)):
        circuit.x(0)
    report = nz.simulate(nz.compile_circuit(circuit, fan.device), noise="none", trajectories=100)
    assert report.ideal_probabilities["0" * 9] == pytest.approx(2**-9)
    assert "Both fidelities are NaN" in report.notes[0]
    report.save(tmp_path / "report.json")
    assert "NaN," not in (tmp_path / "report.json").read_text()
    assert math.isnan(nz.Report.load(tmp_path / "report.json").state_fidelity)
