"""The measurements. ``run.py`` starts each in a fresh process: python cases.py NAME ARGUMENTS.

Those that are compared with the first release run on its code too, and so use only public names.
"""

import json
import resource
import statistics
import sys
import time

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Clifford, random_clifford

import qiskit_nzcz as nz

DEVICE, PAIR = nz.load_device("starmon3"), (0, 1)
_LONG = 5.0
"""Repeats end once they have taken so many seconds."""


def timed(work, repeats):
    """Return the first call's time, the median of later calls, and the result."""
    times = []
    while len(times) <= repeats and sum(times[1:]) < _LONG:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return {"first": times[0], "warm": statistics.median(times[1:] or times)}, result


def pulses(count):
    """Return the calibrated gate, followed by slightly scaled copies: no two are alike."""
    return nz.calibrate_cz(DEVICE, PAIR).flux * np.linspace(1, 1.002, count)[:, None, None]


def figures(result):
    return [float(np.ravel(x)[0]) for x in (result.fidelity, result.leakage, result.seepage)]


def gate(engine, count, repeats):
    flux = pulses(count)
    times, result = timed(
        lambda: nz.simulate_gate(DEVICE, PAIR, flux, engine=engine, progress=False), repeats
    )
    return times | {"figures": figures(result)}


def peer(builder, arguments, count, repeats):
    import peers

    from qiskit_nzcz.simulation.gates.solver import offset_nodes
    from qiskit_nzcz.simulation.metrics import Action, gate_result
    from qiskit_nzcz.simulation.model import build_model

    flux, model = pulses(count), build_model(DEVICE, PAIR, "full")
    problem, (offsets, weights) = peers.Problem(model, 1 / DEVICE.sample_rate), offset_nodes(model)
    solve = getattr(peers, builder)(problem, *arguments)

    def work():
        finals = solve((flux[:, None] + offsets).reshape(-1, *flux.shape[1:]))
        fields = problem.action(finals, flux.shape[-1])
        means = (np.tensordot(weights, x.reshape(count, -1, *x.shape[1:]), (0, 1)) for x in fields)
        return gate_result(Action(*means))

    times, result = timed(work, repeats)
    return times | {"figures": figures(result)}


def layers(depth, qubits=2):
    circuit, random = QuantumCircuit(qubits), np.random.default_rng(0)
    for k in range(depth):
        for q in range(qubits):
            circuit.rz(random.uniform(0, 2 * np.pi), q)
            circuit.sx(q)
        circuit.cz(k % (qubits - 1), k % (qubits - 1) + 1)
    return circuit


def warm_time(work, warm_up, repeats):
    """Time ``work`` once the kernels are compiled. Its first call also stores its channels."""
    warm_up()
    return timed(work, repeats)


def circuit(engine, qubits, depth, noise, repeats):
    """``backend.run``: the outcomes, without the report of each gate."""
    program, short = (nz.compile_circuit(layers(n, qubits), DEVICE) for n in (depth, 2))
    kind = nz.NetZeroBackend if engine == "jax" else nz.NetZeroDynamicsBackend
    backend = kind(DEVICE, noise=noise, progress=False)
    times, data = warm_time(
        lambda: backend.run(program).result().data(),
        lambda: engine == "jax" and backend.run(short),  # qiskit-dynamics compiles at every call
        repeats,
    )
    return times | {"figures": [*data["probabilities"].values(), data["leakage"]]}


def benchmarking_job():
    """Interleaved benchmarking in one job: three sequences of four lengths, with and without CZ."""
    backend = nz.NetZeroBackend(DEVICE, progress=False)
    circuits = []
    for seed, length, interleaved in np.ndindex(3, 4, 2):
        item = QuantumCircuit(2)
        for k in range((1, 5, 10, 20)[length]):
            item.compose(random_clifford(2, seed=100 * seed + k).to_circuit(), inplace=True)
            item.barrier()
            if interleaved:
                item.cz(0, 1)
                item.barrier()
        item.compose(Clifford(item).adjoint().to_circuit(), inplace=True)
        item.measure_all()
        circuits.append(transpile(item, backend, initial_layout=[0, 1], optimization_level=1))
    return warm_time(lambda: backend.run(circuits), lambda: backend.run(circuits[:2]), 2)[0]


def parity_round():
    """All checks of surface7, with full noise."""
    device = nz.load_device("surface7")
    item, data = QuantumCircuit(7), [0, 1, 2, 3]
    for ancillas in ([4], [5, 6]):
        item.h(data + ancillas)
        for ancilla in ancillas:
            item.cz(ancilla, device.neighbours(ancilla))
        item.h(ancillas)
    item.measure_all()
    program = nz.compile_circuit(item, device, progress=False)
    return timed(lambda: nz.simulate(program, progress=False), 3)[0]


def memory():
    """Ten rounds of surface17, from the circuit to the logical error."""
    device = nz.load_device("surface17")
    return timed(lambda: nz.experiments.memory(device, seed=1, progress=False), 0)[0]


def depths(task, sizes, repeats):
    """Time each size in turn, several times over, so that the machine's drift hits all alike."""
    circuits = [layers(size) for size in sizes]
    nz.simulate(nz.compile_circuit(layers(20), DEVICE))
    works = [lambda c=c: nz.compile_circuit(c, DEVICE) for c in circuits]
    if task == "simulate":
        programs = [work() for work in works]
        works = [lambda p=p: nz.simulate(p, progress=False) for p in programs]
    rounds = [[timed(work, 0)[0]["first"] for work in works] for _ in range(repeats)]
    return {"times": np.median(rounds, axis=0).tolist()}


if __name__ == "__main__":
    outcome = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(outcome | {"peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10)}))
