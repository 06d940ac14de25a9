"""One model for all devices that have the same physics, so that they share its channels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.memo import remembered
from qiskit_nzcz.simulation.model import Model, build_model


@dataclass(frozen=True)
class _Physics:
    numbers: tuple[object, ...]
    model: Model = field(compare=False)


@remembered(256)
def shared_model(
    device: Device, qubits: Sequence[int], noise: str, resting: Sequence[int] = ()
) -> Model:
    """Return the model of ``build_model``, or an earlier one that has the same numbers.

    Its transmons may then be another device's, so their lines and readout are not to be used.
    """
    return _shared(build_model(device, qubits, noise, resting))


@lru_cache(maxsize=256)
def _shared(model: Model) -> Model:
    drives = [qubit.rabi_rate for qubit in model.transmons]
    arrays = [*model.parameters, *model.with_resting, model.offset_spread, drives]
    arrays += [*(model.dressing or ()), [[*both, zz] for both, zz in model.idle_zz.items()]]
    return _first(_Physics((model.noise, *(np.array(x).tobytes() for x in arrays)), model))


@lru_cache(maxsize=256)
def _first(physics: _Physics) -> Model:
    return physics.model
