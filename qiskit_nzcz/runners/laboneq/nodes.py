"""The instruments' own settings, or *nodes*: reading them, and putting them back after a run.

``Session.devices`` is empty in emulation, so nothing that used it could be tested. This module goes
through the session's controller, and is the only one that knows LabOne Q's private names.
"""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numpy as np

from qiskit_nzcz.runners.lab import keep_interrupts
from qiskit_nzcz.runners.laboneq.messages import translated

Node = tuple[str, str]
"""An instrument's uid, and a path relative to that instrument."""

_FILTER_BLOCKS = {
    **{f"exponentials/{k}": ("amplitude", "timeconstant") for k in range(8)},
    "highpass/0": ("timeconstant", "clearing/slope"),
    "bounces/0": ("amplitude", "delay"),
    "fir": ("coefficients",),
}
_LAST_EXPERIMENT = ("_compiled_experiment", "_last_results")


def has_option(setup: Any, line: Any, option: str) -> bool:
    """Return whether a line's HDAWG has an option. If none is stated, LabOne Q assumes all."""
    stated = setup.instrument_by_uid(_port(line)[0]).device_options
    return stated is None or option in stated.upper().split("/")


def core_of(line: Any) -> tuple[str, int]:
    """Return the HDAWG and the core that play a line."""
    uid, _, numbers = _port(line)
    return uid, numbers[0] // 2


def output_bias(session: Any, line: Any) -> tuple[float, bool] | None:
    """Return a flux output's offset in volts and whether it is on, if the session is connected."""
    uid, kind, numbers = _port(line)
    if not session.connection_state.connected or kind != "sigouts":
        return None
    offset, on = _read(session, [(uid, f"sigouts/{numbers[0]}/{n}") for n in ("offset", "on")])
    return float(offset), bool(on)


@contextmanager
def settings_kept(session: Any, lines: Iterable[Any]) -> Iterator[None]:
    """Put back what a run sets otherwise than the lab's calibration of ``lines`` would.

    The session also keeps the lab's last experiment and its results.
    """
    nodes = list(dict.fromkeys(n for line in lines for n in _nodes(session.device_setup, line)))
    found = dict(zip(nodes, _read(session, nodes), strict=True))
    last = {name: getattr(session, name) for name in _LAST_EXPERIMENT}
    finished = False
    try:
        with _controller(session):
            yield
        finished = True
    finally:
        # In the main thread, LabOne Q would let Ctrl-C cancel this too.
        with keep_interrupts(), ThreadPoolExecutor(1) as thread:
            vars(session).update(last)
            advice = "Check the flux outputs' ranges and filters before you go on."
            with translated("Putting the instruments' settings back", advice):
                try:
                    thread.submit(_put_back, session, found, stop=not finished).result()
                except Exception:  # one lost command must not leave all the rest as we set it
                    thread.submit(_put_back, session, found, stop=True).result()
                    raise


def _port(line: Any) -> tuple[str, str, list[int]]:
    """Return a logical signal's instrument, its kind of port, and the numbers of those."""
    uid, _, port = line.physical_channel.uid.rpartition("/")
    kind, *rest = port.split("_")
    return uid, kind, [int(word) for word in rest if word.isdigit()]


def _nodes(setup: Any, line: Any) -> list[Node]:
    """Return a line's nodes that we set: ranges, filters, the delays for those, and frequencies."""
    uid, kind, numbers = _port(line)
    paths = []
    if kind == "sgchannels":
        paths = ["output/delay", *(f"oscs/{k}/freq" for k in range(8))]
    if kind == "qachannels":
        paths = ["generator/delay", "readout/integration/delay"]
    paths = [f"{kind}/{numbers[0]}/{path}" for path in paths]
    if kind == "sigouts":
        core = numbers[0] // 2
        names = ["range", "offset", "delay", "on"]
        if has_option(setup, line, "PC"):
            for block, keys in _FILTER_BLOCKS.items():
                names += [f"precompensation/{block}/{key}" for key in (*keys, "enable")]
            names.append("precompensation/enable")
        # LabOne Q gives both outputs of a core the same filter blocks.
        paths = [f"sigouts/{2 * core + side}/{name}" for side in (0, 1) for name in names]
        if len(numbers) == 2:  # a drive's I and Q
            oscillators = range(4 * core, 4 * core + 4) if has_option(setup, line, "MF") else [core]
            paths += [f"oscs/{k}/freq" for k in oscillators]
    return [(uid, path) for path in paths]


@contextmanager
def _controller(session: Any) -> Iterator[Any]:
    """Yield the session's controller, made to pass an instrument's timeout on.

    It would take that for the end of its own wait of 0.1 s, and wait again for ever.
    """

    def result(future: Future) -> Any:
        while not future.done():
            wait([future], timeout=0.1)  # short, so that Ctrl-C is heard
        return future.result()

    controller = session._assert_connected()
    controller._event_loop._wait_with_yielding = result
    try:
        yield controller
    finally:
        vars(controller._event_loop).pop("_wait_with_yielding", None)


def _device(session: Any, uid: str) -> Any:
    """Return an instrument's driver, by its address: half of an SHFQC goes by another uid."""
    serial = session.device_setup.instrument_by_uid(uid).address.lower()
    return {each.serial: each for each in session._controller.devices.values()}[serial]


def _read(session: Any, nodes: list[Node]) -> list[Any]:
    values: dict[Node, Any] = {}
    advice = "Check that the session is connected."
    with (
        translated("Reading the instruments' settings", advice),
        _controller(session) as controller,
    ):
        for uid in dict(nodes):
            device = _device(session, uid)
            paths = {f"/{device.serial}/{path}": path for owner, path in nodes if owner == uid}
            answers = controller._event_loop.run(device._api.get_raw, list(paths))
            values |= {(uid, paths[path.lower()]): value for path, value in answers.items()}
        return [values[node] for node in nodes]


def _put_back(session: Any, found: Mapping[Node, Any], *, stop: bool) -> None:
    """Set the nodes that differ. With ``stop``, first halt the sequencers, which may still play."""
    from laboneq.controller.devices.device_utils import NodeCollector

    now = _read(session, list(found))
    with _controller(session) as controller:
        for device in controller.devices.values() if stop else ():
            controller._event_loop.run(device.reset_to_idle)
        for ((uid, path), value), current in zip(found.items(), now, strict=True):
            if not np.array_equal(value, current):
                device = _device(session, uid)
                change = NodeCollector.one(f"/{device.serial}/{path}", value, cache=False)
                controller._event_loop.run(device._api.set_parallel, change)
