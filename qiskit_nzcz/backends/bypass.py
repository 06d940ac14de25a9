"""Noticing that another package is about to simulate in a backend's place.

Given a backend that is not IBM's, the sampler of qiskit-ibm-runtime never calls its ``run``. It
builds a Qiskit Aer simulator from the backend's ``Target``, which knows nothing of pulses, leakage
or ZZ. qiskit-experiments uses that sampler by default. Neither package asks the backend, so the
only sign is who reads the backend's properties.
"""

import inspect
import warnings

from qiskit_nzcz._common.errors import NetZeroWarning


def warn_if_bypassed() -> None:
    """Warn if the caller was called by Qiskit Aer, on behalf of qiskit-ibm-runtime."""
    packages = set()
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        packages.add(module.partition(".")[0])
        frame = frame.f_back
    if {"qiskit_aer", "qiskit_ibm_runtime"} <= packages:
        warnings.warn(
            "qiskit-ibm-runtime runs these circuits on Qiskit Aer, not on the pulse simulator: the "
            "results hold no ZZ, leakage or flux noise, and nz_cz fails. With qiskit-experiments, "
            "call experiment.run(backend, backend_run=True). For a sampler, use "
            "qiskit.primitives.BackendSamplerV2(backend=backend).",
            NetZeroWarning,
            stacklevel=2,
        )
