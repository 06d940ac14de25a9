"""Faults that end a tune-up, each with what to measure first."""

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.tuneup.experiments import Experiment, Sequence
from qiskit_nzcz.tuneup.fitting import Fit
from qiskit_nzcz.tuneup.moves import moving_names
from qiskit_nzcz.tuneup.study import is_hopeless
from qiskit_nzcz.tuneup.unknowns import ROLES

LEAST_CONTRAST = 0.3
_STILL = 0.95
"""Phases that agree as well as this, as unit vectors, did not move."""


def failure(pair: Pair, reason: str) -> NetZeroError:
    """Return the error that ends a tune-up."""
    return NetZeroError(f"The tune-up of {pair.name} failed, and gives no gate. {reason}")


def check_survey(pair: Pair, experiments: tuple[Experiment, ...], frequencies: Array) -> None:
    """Refuse a survey in which a qubit does not answer to its drive or to its flux line."""
    # Each table is indexed by the static qubit's bit, and then by the fluxed one's.
    tables = dict(zip(experiments, frequencies.reshape(-1, 2, 2), strict=True))
    _check_readout(pair, tables)
    for row, (role, qubit) in enumerate(zip(ROLES, (pair.fluxed, pair.static), strict=False)):
        probes = {s for s, setting in experiments if getattr(s, role) and setting == f"{role}_x"}
        if len(probes) > 2 and _phase_agreement(tables, probes, row) > _STILL:
            raise failure(
                pair,
                f"Flux pulses do not move the phase of {qubit.name}. Check that its flux line is "
                "connected and its output is on, and then measure its frequency against flux.",
            )


def _check_readout(pair: Pair, tables: dict[Experiment, Array]) -> None:
    def reads_one(state: str) -> Array:
        table = next(t for (s, setting), t in tables.items() if (s, setting) == (Sequence(), state))
        return np.array([table[:, 1].sum(), table[1].sum()])

    # Entry [i, j] is how much an x on qubit i adds to the chance that qubit j reads 1.
    response = np.array([reads_one("10"), reads_one("01")]) - reads_one("00")
    if min(response[0, 1], response[1, 0]) > LEAST_CONTRAST > response.diagonal().max():
        raise failure(
            pair,
            "An x on either qubit flips the bit of the other, so the two are swapped. Check the "
            f"drive and readout wiring, and that {pair.fluxed.name} is a key's right-hand bit.",
        )
    for qubit, contrast in zip((pair.fluxed, pair.static), response.diagonal(), strict=True):
        if contrast < LEAST_CONTRAST:
            raise failure(
                pair,
                f"An x on {qubit.name} changes its chance to read 1 by only {contrast:+.2f}. "
                "Measure its readout and a Rabi oscillation first.",
            )


def _phase_agreement(tables: dict[Experiment, Array], probes: set[Sequence], row: int) -> float:
    """Return how well one qubit's phase agrees over the probes, with the other qubit in 0."""

    def signal(experiment: Experiment) -> float:
        zero, one = tables[experiment][0] if row == 0 else tables[experiment][:, 0]
        return float(one - zero)

    x, y = (("fluxed_x", "fluxed_y"), ("static_x", "static_y"))[row]
    vectors = np.array(
        [signal(Experiment(probe, x)) + 1j * signal(Experiment(probe, y)) for probe in probes]  # type: ignore[arg-type]
    )
    return float(abs(vectors.mean()) / max(np.abs(vectors).mean(), 1e-9))


def check_fit(pair: Pair, fit: Fit) -> None:
    """Refuse a fit that does not describe a round."""
    if is_hopeless(fit):
        number = max(set(fit.rounds), key=fit.misfit)
        raise failure(
            pair,
            f"The model does not describe round {number}: its counts lie "
            f"{fit.misfit(number) ** 0.5:.0f} times further from the best fit than shot noise "
            "would. The chip is too far from its device file, or it drifts, or its flux lines are "
            f"swapped. Measure the flux arc of {moving_names(pair)}, a Cryoscope trace and a "
            "chevron first, and put their fits into the file.",
        )
