"""How a run meets the lab's set-up: what must agree, and what has to make way."""

import warnings
from collections.abc import Iterable

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz.export.qblox.settings import SEQUENCERS, Settings, for_newer_driver
from qiskit_nzcz.runners.lab import check_bias
from qiskit_nzcz.runners.qblox.batch import Batch
from qiskit_nzcz.runners.qblox.cluster import ACQUISITION, BorrowedCluster
from qiskit_nzcz.runners.qblox.job import Job


def run_settings(cluster: BorrowedCluster, batch: Batch) -> Settings:
    """Return all that a batch needs, in the installed driver's names."""
    # A sequencer that the lab left in sync, in a module of any kind, would hold up all of ours.
    settings: Settings = {
        f"module{slot}.sequencer{number}.sync_en": False for slot, number in cluster.sequencers()
    }
    for slot, output in sorted({output for job, _ in batch.parts for output in job.outputs}):
        for number in range(SEQUENCERS):
            settings[f"module{slot}.sequencer{number}.connect_out{output}"] = "off"
    settings |= batch.settings
    for (slot, number), memory in batch.memories.items():
        bins = batch.bins[slot, number]
        acquisitions = {ACQUISITION: {"num_bins": bins, "index": 0}} if bins else {}
        settings[f"module{slot}.sequencer{number}.sequence"] = memory.sequence(acquisitions)
    return for_newer_driver(settings, cluster.has)


def check_biases(cluster: BorrowedCluster, job: Job, given: Settings) -> None:
    """Refuse a bias that is not the device file's, or one that the job would take away.

    ``given`` are the user's settings, which count in place of the cluster's.
    """
    for mode in job.stored.program.device.modes:
        if mode.name not in job.flux_outputs:
            continue
        slot, output = job.flux_outputs[mode.name]
        offset = f"module{slot}.out{output}_offset"
        check_bias(mode, given[offset] if offset in given else cluster.found(offset), offset)
        for number in range(SEQUENCERS):
            # A sequencer that we take over would drop its offsets on all of its outputs.
            for each in range(4) if (slot, number) in job.roles else [output]:
                _check_no_offset(cluster, f"module{slot}.sequencer{number}", each)


def _check_no_offset(cluster: BorrowedCluster, sequencer: str, output: int) -> None:
    path = cluster.found(f"{sequencer}.connect_out{output}")
    offset = f"{sequencer}.offset_awg_path{int(path == 'Q')}"
    if path != "off" and cluster.found(offset):
        raise NetZeroError(
            f"{offset} is {cluster.found(offset):.6g}, which biases output {output}, and a run "
            f"would not keep it. Nothing was changed. Move that bias to out{output}_offset."
        )


def warn_of_mixers(cluster: BorrowedCluster, runs: Iterable[Settings], given: Settings) -> None:
    """Warn of the lab's mixer corrections that the runs go without."""
    dropped = {
        path: cluster.found(path)
        for settings in runs
        for path, value in settings.items()
        if ".mixer_corr_" in path
        and path not in given
        and settings[path.rpartition(".")[0] + ".mod_en_awg"]
        and abs(cluster.found(path) - value) > 1e-4
    }
    if dropped:
        warnings.warn(
            "These mixer corrections are off during the run, since they may belong to another "
            f"output or frequency. If they are your qubits', give the runner settings={dropped}.",
            NetZeroWarning,
            stacklevel=3,
        )
