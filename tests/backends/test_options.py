"""Each option is honoured on every path, or refused."""

from dataclasses import replace

import pytest
import qiskit
from helpers import bell
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2

import qiskit_nzcz as nz


def noiseless_backend(device, **options):
    return nz.NetZeroBackend(device, noise="none", **options)


def probabilities(backend, item, **options):
    return backend.run(item, **options).result().data()["probabilities"]


def coin():
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize("asked", [True, False])
def test_predistortion_reaches_a_program_however_it_is_set(device, asked):
    program = nz.compile_circuit(bell(), device, predistortion=not asked)
    backend = noiseless_backend(device)
    as_compiled = probabilities(backend, bell(), predistortion=not asked)
    expected = probabilities(backend, bell(), predistortion=asked)
    assert expected != pytest.approx(as_compiled, abs=0.01)
    assert probabilities(backend, program) == as_compiled
    assert probabilities(backend, program, predistortion=asked) == expected
    assert probabilities(noiseless_backend(device, predistortion=asked), program) == expected
    backend.set_options(predistortion=asked)
    assert probabilities(backend, program) == expected


@pytest.mark.parametrize("option", [{"parking": False}, {"decoupling": True}])
def test_a_program_is_refused_unless_it_was_scheduled_as_asked(device, option):
    backend = noiseless_backend(device, **option)
    with pytest.raises(nz.NetZeroError, match=f"{next(iter(option))}.*compile it again"):
        backend.run(nz.compile_circuit(bell(), device))
    program = nz.compile_circuit(bell(), device, **option)
    assert probabilities(backend, program) == probabilities(backend, bell())


def test_a_program_is_refused_unless_it_has_the_backends_gates(device):
    program = nz.compile_circuit(bell(), device)
    (cz,) = program.calibration.cz
    for gates in ({"shape": "sudden"}, {"calibration": replace(cz, flux=0.99 * cz.flux)}):
        with pytest.raises(nz.NetZeroError, match="CZ of qH-qM is not the one"):
            noiseless_backend(device, **gates).run(program)
    assert noiseless_backend(device, calibration=program.calibration).run(program).result().success


def test_transpile_follows_the_backends_options(device):
    fixed = replace(device.qubits[2], frequency=5.85e9, sweet_spot=5.85e9, tunable=False)
    in_the_way = replace(device.couplings[1], qubits=(0, 2), j1=14.3e6)
    chip = replace(
        device, qubits=(*device.qubits[:2], fixed), couplings=(device.couplings[0], in_the_way)
    )
    backend = noiseless_backend(chip)
    with pytest.raises(nz.NetZeroError, match="Parking cannot"):
        qiskit.transpile(bell(), backend, initial_layout=[0, 1])
    backend.set_options(parking=False, predistortion=False)
    passes = qiskit.transpiler.generate_preset_pass_manager(1, backend, initial_layout=[0, 1])
    assert passes.run(bell()).count_ops()["nz_cz"] == 1
    assert not passes.property_set["nz_program"].predistortion


def test_the_target_has_the_length_of_a_sudden_gate_before_it_is_tuned():
    chip = nz.load_device("surface7")
    pair = chip.pair(("D1", "X1")).indices
    listed = nz.NetZeroBackend(chip, shape="sudden").target["nz_cz"][pair].duration
    assert listed == pytest.approx(nz.calibrate_cz(chip, pair, shape="sudden").duration, abs=1e-15)


def test_a_result_carries_the_numerical_error(device):
    program = nz.compile_circuit(bell(), device)
    data = nz.NetZeroBackend(device).run(program, nodes=2).result().data()
    assert data["numerical_error"] == nz.simulate(program, nodes=2).numerical_error > 0


def test_standard_options_that_change_nothing_are_accepted(device):
    standard = {"meas_level": 2, "meas_return": "avg", "rep_delay": 250e-6, "init_qubits": True}
    backend = noiseless_backend(device, shots=50, seed_simulator=1, **standard)
    backend.set_options(**standard)
    counts = backend.run(coin(), shots=None, seed_simulator=None, **standard).result().get_counts()
    assert sum(counts.values()) == 50
    assert counts == backend.run(coin()).result().get_counts()


@pytest.mark.parametrize(
    "option",
    [
        {"meas_level": 1},
        {"init_qubits": False},
        {"rep_delay": -1.0},
        {"noise_model": object()},
        {"parameter_binds": [{"angle": 1}]},
        {"parking": "no"},
    ],
    ids=lambda option: next(iter(option)),
)
def test_values_that_cannot_be_honoured_are_refused_everywhere(device, option):
    backend = noiseless_backend(device)
    name = next(iter(option))
    with pytest.raises(nz.NetZeroError, match=name):
        backend.run(coin(), **option)
    with pytest.raises(nz.NetZeroError, match=name):
        backend.set_options(**option)
    with pytest.raises(nz.NetZeroError, match=name):
        noiseless_backend(device, **option)


def test_the_primitives_keep_the_backends_seed(device):
    def outcomes(seed):
        backend = noiseless_backend(device, seed_simulator=seed)
        sampled = BackendSamplerV2(backend=backend).run([coin()], shots=64).result()
        circuit = qiskit.transpile(coin().remove_final_measurements(inplace=False), backend)
        estimated = BackendEstimatorV2(backend=backend).run([(circuit, "ZZZ")]).result()
        return sampled[0].data.meas.get_bitstrings(), float(estimated[0].data.evs)

    assert outcomes(7) == outcomes(7) != outcomes(8)
