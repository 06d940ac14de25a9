"""The measurements. ``run.py`` starts each in a fresh process: python cases.py NAME ARGUMENTS.

Those that are compared with the baseline run on its code too, and so use only public names.
Both play the same gates, from ``gates.toml`` in the working folder.
"""

import json
import statistics
import sys
import time
from dataclasses import replace
from pathlib import Path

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


def store_gates():
    nz.save_calibration(nz.calibrate(DEVICE, fractional=True, progress=False), "gates.toml")
    return {}


def stored_gates():
    return nz.load_calibration("gates.toml", DEVICE)


def pulses(count, with_coupler=False):
    """Return a device, and its calibrated gate followed by scaled copies: no two are alike."""
    device = nz.load_device("tunable3") if with_coupler else DEVICE
    gate = nz.calibrate_cz(device, PAIR, progress=False) if with_coupler else stored_gates().cz[0]
    return device, gate.flux * np.linspace(1, 1.002, count)[:, None, None]


def figures(result):
    return [float(np.ravel(x)[0]) for x in (result.fidelity, result.leakage, result.seepage)]


def gate(engine, count, repeats, with_coupler=False):
    device, flux = pulses(count, with_coupler)
    times, result = timed(
        lambda: nz.simulate_gate(device, PAIR, flux, engine=engine, progress=False), repeats
    )
    return times | {"figures": figures(result)}


def peer(builder, arguments, count, repeats, with_coupler=False):
    import peers

    from qiskit_nzcz.simulation.gates.solver import offset_nodes
    from qiskit_nzcz.simulation.metrics import Action, gate_result
    from qiskit_nzcz.simulation.model import build_model

    device, flux = pulses(count, with_coupler)
    model = build_model(device, device.pair(PAIR).working_point.modes, "full")
    problem, (offsets, weights) = peers.Problem(model, 1 / device.sample_rate), offset_nodes(model)
    solve = getattr(peers, builder)(problem, *arguments)

    def work():
        finals = solve((flux[:, None] + offsets).reshape(-1, *flux.shape[1:]))
        fields = problem.action(finals, flux.shape[-1])
        means = (np.tensordot(weights, x.reshape(count, -1, *x.shape[1:]), (0, 1)) for x in fields)
        return gate_result(Action(*means))

    times, result = timed(work, repeats)
    return times | {"figures": figures(result)}


def layers(depth, qubits=2, seed=0, fractional=False):
    """Return random layers: each qubit gets rz and then sx, x or nothing, and one pair a gate."""
    circuit, random = QuantumCircuit(qubits), np.random.default_rng(seed)
    for _ in range(depth):
        for q in range(qubits):
            circuit.rz(random.uniform(0, 2 * np.pi), q)
            if gate := (circuit.sx, circuit.x, None)[random.choice(3, p=[0.5, 0.3, 0.2])]:
                gate(q)
        q = int(random.integers(qubits - 1))
        if fractional:
            circuit.cp(random.uniform(0, 2 * np.pi), q, q + 1)
        else:
            circuit.cz(q, q + 1)
    return circuit


def circuit(engine, qubits, depth, noise, repeats, options=(), seed=0):
    """``backend.run``: the outcomes, without the report of each gate. No circuit runs twice."""
    options = dict.fromkeys(options, True) | {"calibration": stored_gates(), "progress": False}
    kind = nz.NetZeroBackend if engine == "jax" else nz.NetZeroDynamicsBackend
    backend = kind(DEVICE, noise=noise, calibration=options["calibration"], progress=False)
    times, found = [], []
    for k in range(seed, seed + 1 + repeats):
        item = layers(depth, qubits, k, "fractional" in options)
        program = nz.compile_circuit(item, DEVICE, **options)
        start = time.perf_counter()
        data = backend.run(program).result().data()
        times.append(time.perf_counter() - start)
        found += [*data["probabilities"].values(), data["leakage"]]
    return {"first": times[0], "warm": statistics.median(times[1:] or times), "figures": found}


def calibration():
    """All gates of surface17. The figures are the CZs' noiseless errors."""
    device, calibrate = nz.load_device("surface17"), nz.calibrate  # the import is not timed
    times, found = timed(lambda: calibrate(device, progress=False), 0)
    return times | {"figures": [cz.error for cz in found.cz]}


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
    backend.run(circuits[:2])  # compiles the kernels
    return timed(lambda: backend.run(circuits), 2)[0]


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


def wide_program(kind, qubits, size, repeats=1):
    """Return a circuit of tests/wide_circuits.py on surface17, with three more qubits past 17."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    import wide_circuits

    device = nz.load_device("surface17")
    if qubits > 17:
        more = [replace(device.qubits[device.index(q)], name=f"{q}b") for q in ("X1", "X2", "Z3")]
        ends = [(device.index(q), 17 + k) for k, q in enumerate(("D1", "D3", "D9"))]
        couplings = [replace(device.couplings[0], qubits=both) for both in ends]
        device = replace(
            device, qubits=(*device.qubits, *more), couplings=(*device.couplings, *couplings)
        )
    item = getattr(wide_circuits, kind)(device, qubits, size)
    block = QuantumCircuit(*item.qregs, *item.cregs)
    block.data = [step for step in item.data if step.name != "measure"]
    for _ in range(repeats - 1):
        item.compose(block, front=True, inplace=True)
    return nz.compile_circuit(item, device, progress=False)


def wide(circuit, shots, with_aer):
    """``backend.run`` on one program, and Aer's state vectors with our noise model. Both warm."""
    program = wide_program(*circuit)
    backend = nz.NetZeroBackend(program.device, progress=False)
    runs = {"ours": lambda count: backend.run(program, shots=count)}
    if with_aer:
        from qiskit_aer import AerSimulator

        aer = AerSimulator(method="statevector", noise_model=nz.aer_noise_model(program))
        item = transpile(program.circuit, aer, optimization_level=0)
        runs["aer"] = lambda count: aer.run(item, shots=count)
    found = {"czs": program.schedule.count("nz_cz")}
    for name, run in runs.items():
        run(2).result()
        found[name] = timed(lambda run=run: run(shots).result(), 0)[0]["first"] / shots
    return found


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
