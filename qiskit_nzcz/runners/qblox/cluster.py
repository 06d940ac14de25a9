"""All talk with a lab's cluster, which is handed back as it was found."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz.export.qblox.settings import Settings
from qiskit_nzcz.runners.lab import keep_interrupts, vendor_errors
from qiskit_nzcz.runners.qblox.wiring import Place

ACQUISITION = "shots"
_PATIENCE = 60.0
"""Seconds to wait for a sequencer, beyond twice the time of its programs."""


@contextmanager
def _command(doing: str) -> Iterator[None]:
    """Ctrl-C waits for a command's end, or the next one would read the answer to this."""
    with keep_interrupts(), vendor_errors(doing, "Check the cluster and its connection."):
        yield


def _read(parameter: Any) -> Any:
    """For the FIR of RF output 1, driver 1.1 answers for output 0; 1.4 does not."""
    module = parameter.instrument
    if parameter.name == "out1_fir_config" and module.is_rf_type:
        release = tuple(map(int, version("qblox-instruments").split(".")[:2]))
        if release < (1, 4):
            state = module._get_pre_distortion_config_val(["out2", "state", "stage5"])
            return parameter.inverse_val_mapping[state]
    return parameter.get()


class BorrowedCluster:
    """A cluster for the time of one call. Leaving a ``with`` block puts its parameters back.

    Each parameter is read once, and is set only if it differs. Sequences cannot be read, so ours
    stay in the sequencers.
    """

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        with _command("Listing the cluster's modules"):
            self._modules = cluster.get_connected_modules()
        self._found: Settings = {}
        self._changed: Settings = {}  # in the order of their first change
        self._sequences: Settings = {}
        self._has_played = False

    def kind(self, slot: int) -> str:
        """Return the kind of module in a slot, such as ``"QCM-RF"``."""
        if slot not in self._modules:
            return "nothing"
        module = self._modules[slot]
        kind = "QRM" if module.is_qrm_type else "QCM" if module.is_qcm_type else "other"
        return f"{kind}-RF" if module.is_rf_type else kind

    def sequencers(self) -> list[Place]:
        """Return the sequencers of all modules."""
        return [
            (slot, number)
            for slot, module in self._modules.items()
            for number in range(len(getattr(module, "sequencers", ())))
        ]

    def has(self, path: str) -> bool:
        """Return whether the driver knows a parameter, such as ``"module2.out0_offset"``."""
        try:
            self._parameter(path)
        except KeyError:
            return False
        return True

    def found(self, path: str) -> Any:
        """Return the value that the lab had given a parameter."""
        if path not in self._found:
            with _command(f"Reading {path}"):
                self._found[path] = _read(self._parameter(path))
        return self._found[path]

    def play(
        self,
        settings: Settings,
        sequencers: Sequence[Place],
        readouts: Sequence[Place],
        seconds: float,
    ) -> dict[Place, Array]:
        """Run ``sequencers`` for about ``seconds``, and return the bits in the readouts' bins."""
        cluster = self._cluster
        for path in settings:  # all before the first is set, since one may change another
            if not path.endswith(".sequence"):
                self.found(path)
        self._has_played = True
        with _command("Stopping the sequencers"):
            cluster.stop_sequencer()
        for path, value in settings.items():
            self._set(path, value)
        with _command("Starting the sequencers"):
            for place in sequencers:
                cluster.clear_sequencer_flags(*place)
                cluster.arm_sequencer(*place)
            cluster.start_sequencer()
        deadline = time.monotonic() + 2 * seconds + _PATIENCE
        for place in sequencers:
            self._wait(place, deadline)
        return {place: self._bits(place) for place in readouts}

    def __enter__(self) -> None:
        pass

    def __exit__(self, raised: type[BaseException] | None, *_: object) -> None:
        """Stop, and undo each change. One that fails is tried again, and holds up no other."""
        steps: dict[str, Callable[[], None]] = {}
        if self._has_played:
            steps["running sequencers"] = self._cluster.stop_sequencer
        for path in reversed(self._changed):
            steps[f"{path} (was {self._found[path]!r})"] = partial(self._put_back, path)
        errors = []
        with keep_interrupts():
            for _attempt in range(2):
                for name, step in list(steps.items()):
                    try:
                        with _command("Putting the cluster's settings back"):
                            step()
                        del steps[name]
                    except (NetZeroError, KeyboardInterrupt) as error:
                        errors.append(error)
        if steps:
            raise NetZeroError(
                f"The cluster is not as it was found. Put these back yourself: {', '.join(steps)}."
            ) from errors[-1]
        if errors and raised is None:
            raise errors[0]

    def _parameter(self, path: str) -> Any:
        *owners, name = path.split(".")
        owner = self._cluster
        for part in owners:
            owner = owner.submodules[part]
        return owner.parameters[name]

    def _set(self, path: str, value: Any) -> None:
        if path.endswith(".sequence"):
            # A readout's sequence is always sent, which empties its bins.
            if value == self._sequences.get(path) and ACQUISITION not in value["acquisitions"]:
                return
            self._sequences[path] = value
        elif np.array_equal(value, (self._found | self._changed)[path]):
            return
        else:
            self._changed[path] = value
        with keep_interrupts(), vendor_errors(f"Setting {path}", "Check that value."):
            self._parameter(path).set(value)

    def _put_back(self, path: str) -> None:
        parameter = self._parameter(path)
        value = self._found[path]
        try:
            parameter.validate(value)
        except ValueError:  # the driver refuses some values of a fresh module, such as a tau of 0
            parameter.set_raw(value * (parameter.scale or 1))
            parameter.cache.invalidate()
        else:
            parameter.set(value)

    def _wait(self, place: Place, deadline: float) -> None:
        """Wait for a sequencer's end, and pass on its flags."""
        where = f"Sequencer {place[1]} in slot {place[0]}"
        while True:
            with _command(f"Waiting for sequencer {place[1]} in slot {place[0]}"):
                status = self._cluster.get_sequencer_status(*place)
            if status.err_flags:
                flags = ", ".join(flag.name for flag in status.err_flags)
                raise NetZeroError(f"{where} ended with the flags {flags}, so there are no counts.")
            if status.state.name == "STOPPED":
                break
            if time.monotonic() > deadline:
                raise NetZeroError(
                    f"{where} is still {status.state.name} long after its program's end, so there "
                    "are no counts. Check the cluster's reference clock and its sync."
                )
            time.sleep(0.02)
        # Each acquisition overwrites the scope's trace, which we do not read.
        raised = [flag.name for flag in status.warn_flags if "OVERWRITTEN" not in flag.name]
        if raised:
            warnings.warn(
                f"{where} raised the flags {', '.join(raised)}, so the counts may be wrong.",
                NetZeroWarning,
                stacklevel=4,
            )

    def _bits(self, place: Place) -> Array:
        with _command(f"Fetching the results of sequencer {place[1]} in slot {place[0]}"):
            self._cluster.get_acquisition_status(*place, timeout=1)
            acquired = self._cluster.get_acquisitions(*place)[ACQUISITION]["acquisition"]
        return np.array(acquired["bins"]["threshold"], dtype=float)
