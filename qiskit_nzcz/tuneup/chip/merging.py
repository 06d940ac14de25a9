"""What the studies of several pairs say of the chip that they share."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.tuneup.modes import on_arc, storable
from qiskit_nzcz.tuneup.planner import Planner
from qiskit_nzcz.tuneup.revision import Revision, without_guesses

_CONSTANT_BUS = 99e9
"""A bus above this, in hertz, is left out."""


def by_qubit(planners: Iterable[Planner], name: str) -> dict[int, Estimate]:
    """Return each qubit's weighted mean of one unknown, over the pairs that measure it."""
    found = defaultdict(list)
    for planner in planners:
        estimates = planner.fit.estimates()
        unknowns = planner.unknowns
        for role, qubit in zip(unknowns.roles, unknowns.pair, strict=False):
            if unknowns.columns(f"{role}_{name}") != unknowns.unmeasured:
                found[qubit].append(estimates[f"{role}_{name}"])
    return {qubit: _weighted_mean(own) for qubit, own in found.items()}


def _weighted_mean(estimates: Sequence[Estimate]) -> Estimate:
    values, doubts = np.transpose(estimates)
    weights = doubts**-2
    return Estimate(float(weights @ values / weights.sum()), float(weights.sum() ** -0.5))


def anharmonicities(planners: Iterable[Planner], device: Device) -> Revision:
    """Return the qubits with the anharmonicities that their crossings give."""
    found = by_qubit(planners, "anharmonicity")
    return Revision(
        {q: on_arc(device.qubits[q], {"anharmonicity": x.value}) for q, x in found.items()}
    )


def coupling(planner: Planner, device: Device) -> Revision:
    """Return a pair's coupling as it is fitted, or its whole coupler."""
    indices = planner.unknowns.pair
    fitted = planner.unknowns.chip(planner.fit.point).pair(indices)
    if fitted.coupler and (index := fitted.coupler_index):
        mode = replace(storable(fitted.coupler.transmon), unusable=device.modes[index].unusable)
        mode = without_guesses(mode, ["anharmonicity_mhz", "direct_mhz"])
        couplings = {"g": fitted.coupler.g, "direct": fitted.coupler.direct}
        crosstalk = planner.unknowns.crosstalk_entries(planner.fit.point)
        return Revision({index: mode}, {indices: couplings}, crosstalk)
    (table,) = (c for c in device.couplings if set(c.qubits) == set(indices))
    fields = {
        "j1": fitted.j1,
        "bus": fitted.bus if fitted.bus and fitted.bus < _CONSTANT_BUS else None,
        "guessed": without_guesses(table, ["j1_mhz", "bus_ghz", "interaction_ghz"]).guessed,
    }
    return Revision(pairs={indices: fields})
