"""The backend that runs on qiskit-dynamics."""

import qiskit_nzcz.playback.dynamics  # noqa: F401 (says how to install the extra, if it is missing)
