"""The same noisy gate on other simulators, each in the set-ups that its documentation offers.

Every peer gets the same help: a frame that turns with the qubits' mean frequency, the same
quadrature nodes, and only four input matrices, into which all that the metrics need is packed.
A builder returns a function from flux, shape (batch, modes, n), to the final matrices, shape
(batch, 4, d, d). Times are in ns.
"""

import numpy as np

from qiskit_nzcz.simulation.dense import liouvillian
from qiskit_nzcz.simulation.metrics import Action, gate_states

# The input that carries |i><j| of the states 00, 01, 10 and 11. Orders of coherence never mix, so
# they can share a matrix.
CARRIER = {(1, 0): 0, (3, 0): 0, (1, 1): 0, (2, 0): 1, (2, 1): 1, (3, 1): 2, (3, 3): 2, (3, 2): 3}


class Problem:
    """The model as linear terms: H = static + sum(c * terms), and dephasing at given rates."""

    def __init__(self, model, dt):
        self.model, self.dt, self.d = model, dt * 1e9, model.dimension
        self.common = model.levels.sum(axis=1) * model.frequencies.mean()
        self.static = 2e-9 * np.pi * (model.idle_hamiltonian - np.diag(self.common))
        self.terms = 2e-9 * np.pi * model.operators[:-1]
        self.relaxation = (
            np.sqrt(model.parameters.relaxation * 1e-9)[:, None, None] * model.lowering
        )
        self.dephasing = model.dephasing_operators.reshape(-1, self.d, self.d)
        self.inside, self.leaked, _ = gate_states(model.size)
        self.inputs = np.zeros((4, self.d, self.d), complex)
        for (i, j), k in CARRIER.items():
            self.inputs[k, self.inside[i], self.inside[j]] = 1
        self.inputs[0, self.inside[2], self.inside[2]] = 1j
        self.inputs[2, self.leaked, self.leaked] = 1j

    def signals(self, flux):
        """Return the terms' coefficients and each mode's three dephasing rates, with time last."""
        flux = flux.swapaxes(-1, -2)
        moved = (self.model.weights(flux) - self.model.idle_weights)[..., :-1]
        rates = np.repeat(self.model.parameters.coefficients(flux)[2] * 1e-9, 3, axis=-1)
        return moved.swapaxes(-1, -2), rates.swapaxes(-1, -2)

    def generators(self):
        """Return the static Liouvillian, and one for each term and each mode's dephasing."""
        one = np.eye(self.d)
        dephasing = [-np.diag(decay.ravel()) for decay in self.model.dephasing_decay]
        idle = self.model.parameters.idle_dephasing
        static = liouvillian(self.model, self.static * 1e9 / (2 * np.pi), np.zeros(self.model.size))
        static = 1e-9 * (static - np.tensordot(idle, dephasing, 1))
        terms = [-1j * (np.kron(term, one) - np.kron(one, term)) for term in self.terms]
        return static, np.array([*terms, *dephasing])

    def action(self, finals, samples):
        """Return the action that final matrices stand for."""
        turn = np.exp(2e-9j * np.pi * (self.model.frame - self.common) * self.dt * samples)
        finals = turn[:, None] * finals * turn.conj()
        inside = finals[..., self.inside[:, None], self.inside]
        overlaps = np.zeros((len(finals), 4, 4), complex)
        for (i, j), k in CARRIER.items():
            value = inside[:, k, i, j].real if i == j else inside[:, k, i, j]
            overlaps[:, i, j], overlaps[:, j, i] = value, value.conj()
        overlaps[:, 0, 0], overlaps[:, 2, 2] = 1, inside[:, 0, 2, 2].imag
        one, _, two, _ = finals[..., self.leaked, self.leaked].sum(axis=-1).T
        leakage = (one.real + one.imag + two.real) / 4
        return Action(overlaps, leakage, 1 - two.imag / len(self.leaked), np.zeros(len(finals)))


def paper(problem):
    """A dense exponential per step. The paper takes 0.1 ns; one step per sample is exact."""
    from scipy.linalg import expm

    static, terms = problem.generators()

    def one(flux):
        moved, rates = problem.signals(flux)
        state = problem.inputs.reshape(4, -1).T
        for weights in np.vstack([moved, rates[::3]]).T:
            state = expm((static + np.tensordot(weights, terms, 1)) * problem.dt) @ state
        return state.T.reshape(problem.inputs.shape)

    return lambda batch: np.array([one(flux) for flux in batch])


def numpy_solver(problem, cuts=1):
    """What one would write by hand: a d x d ``eigh`` per sample, with the noise split off.

    With more ``cuts`` of each sample it is a reference: its error falls with their square.
    """
    dt = problem.dt / cuts
    jumps = problem.relaxation
    decay = 1e-9 * problem.model.relaxation_decay

    def noisy(states, dephasing, time):
        losses = np.exp(-time * (decay + dephasing) / 2)[:, None]
        states = losses * states
        return losses * (states + time * sum(jump @ states @ jump.T for jump in jumps))

    def solve(batch):
        moved, rates = problem.signals(batch.repeat(cuts, axis=-1))
        hamiltonians = problem.static + np.einsum("bkn,kij->nbij", moved, problem.terms)
        energies, vectors = np.linalg.eigh(hamiltonians)
        steps = vectors * np.exp(-1j * dt * energies)[..., None, :] @ vectors.mT
        dephasing = np.einsum("bqn,qij->nbij", rates[:, ::3], problem.model.dephasing_decay)
        states = noisy(problem.inputs, dephasing[0], dt / 2)
        for k, step in enumerate(steps[:, :, None]):
            share = 1 if k + 1 < len(steps) else 1 / 2  # two half steps of noise meet
            between = dephasing[k : k + 2].mean(axis=0)
            states = noisy(step @ states @ step.conj().mT, between, share * dt)
        return states

    return solve


def qutip_solver(problem, method, tolerance):
    """``MESolver`` on sparse superoperators with step coefficients."""
    import qutip

    static, terms = problem.generators()

    def superoperator(rows):  # QuTiP stacks columns
        d = problem.d
        data = rows.reshape(d, d, d, d).transpose(1, 0, 3, 2).reshape(rows.shape)
        data = np.where(np.abs(data) > 1e-14, data, 0)
        return qutip.Qobj(data, dims=[[[d], [d]], [[d], [d]]], superrep="super").to("csr")

    static, terms = superoperator(static), [superoperator(term) for term in terms]
    options = {"method": method, "atol": tolerance, "rtol": tolerance, "nsteps": 10**6}
    options |= {"normalize_output": False, "progress_bar": False}

    def one(flux):
        moved, rates = problem.signals(flux)
        weights = np.pad(np.vstack([moved, rates[::3]]), ((0, 0), (0, 1)))
        times = np.arange(weights.shape[1]) * problem.dt
        parts = [[term, row] for term, row in zip(terms, weights, strict=True)]
        solver = qutip.MESolver(
            qutip.QobjEvo([static, *parts], tlist=times, order=0), options=options
        )
        return [
            solver.run(qutip.Qobj(x), times[[0, -1]]).final_state.full() for x in problem.inputs
        ]

    return lambda batch: np.array([one(flux) for flux in batch])


def dynamiqs_solver(problem, method, tolerance, vectorized):
    """``mesolve`` with piecewise-constant operators, batched and compiled."""
    import dynamiqs as dq
    import jax

    dq.set_precision("double")

    @jax.jit
    def solve(moved, rates):
        times = np.arange(moved.shape[-1] + 1) * problem.dt
        hamiltonian = dq.constant(problem.static)
        for k, term in enumerate(problem.terms):
            hamiltonian = hamiltonian + dq.pwc(times, moved[:, k, None], term)
        jumps = [
            dq.pwc(times, rates[:, k, None] ** 0.5, c) for k, c in enumerate(problem.dephasing)
        ]
        result = dq.mesolve(
            hamiltonian,
            [*problem.relaxation, *jumps],
            problem.inputs,
            times[[0, -1]],
            method=getattr(dq.method, method)(rtol=tolerance, atol=tolerance),
            progress_meter=False,
            cartesian_batching=False,
            vectorized=vectorized,
            assume_hermitian=False,
        )
        return result.final_state.to_jax()

    return lambda batch: np.asarray(solve(*problem.signals(batch)))


def dynamics_solver(problem, method, tolerance=None, vectorized=True):
    """``Solver`` inside ``jax.jit``: ``jax_expm`` once per sample, or an adaptive method."""
    import diffrax
    import jax
    from qiskit_dynamics import DiscreteSignal, Solver

    jax.config.update("jax_enable_x64", True)
    solver = Solver(
        static_hamiltonian=problem.static,
        hamiltonian_operators=problem.terms,
        static_dissipators=problem.relaxation,
        dissipator_operators=problem.dephasing,
        array_library="jax",
        vectorized=vectorized,
        validate=False,
    )

    @jax.jit
    def one(moved, rates):
        samples = moved.shape[-1]
        options = {"method": "jax_expm", "max_dt": problem.dt * (1 + 1e-9)}
        if method != "jax_expm":
            edges = np.arange(1, samples) * problem.dt
            early = edges // problem.dt < np.arange(1, samples)
            control = diffrax.ClipStepSizeController(
                diffrax.PIDController(rtol=tolerance, atol=tolerance),
                jump_ts=np.where(early, np.nextafter(edges, np.inf), edges),
            )
            options = {"method": getattr(diffrax, method)(), "stepsize_controller": control}
        signals = tuple([DiscreteSignal(problem.dt, row) for row in a] for a in (moved, rates))
        times = [0, samples * problem.dt * (1 - 1e-12)]
        if not vectorized:
            return solver.solve(times, problem.inputs, signals, **options).y[-1]
        y0 = problem.inputs.transpose(2, 1, 0).reshape(-1, 4)
        result = solver.solve(times, y0, signals, **options)
        return result.y[-1].reshape(problem.d, problem.d, 4).transpose(2, 1, 0)

    return lambda batch: np.array([one(*problem.signals(flux)) for flux in batch])
