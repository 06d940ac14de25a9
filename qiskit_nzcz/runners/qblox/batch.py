"""Programs that a cluster holds at once, and plays one after the other from a single start."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.lanes import Lane
from qiskit_nzcz.export.qblox.q1asm import GRID, INSTRUCTIONS, LEAD, Memory, Q1Asm
from qiskit_nzcz.export.qblox.qcm import Qblox
from qiskit_nzcz.export.qblox.settings import Settings
from qiskit_nzcz.runners.counts import Counts, counts_of_shots
from qiskit_nzcz.runners.qblox.job import Job, Role
from qiskit_nzcz.runners.qblox.readout import ReadoutProgram
from qiskit_nzcz.runners.qblox.wiring import Place

_READOUT_INSTRUCTIONS = 12288


@dataclass(frozen=True)
class Batch:
    """Jobs, each with its shots, and what they need together.

    A sequencer waits through each job that has nothing for it, so that all stay in step.
    """

    parts: tuple[tuple[Job, int], ...] = ()
    settings: Settings = field(default_factory=dict)
    roles: dict[Place, Role] = field(default_factory=dict)
    memories: dict[Place, Memory] = field(default_factory=dict)
    bins: Counter[Place] = field(default_factory=Counter)

    @property
    def seconds(self) -> float:
        """How long it plays."""
        return 1e-9 * sum(
            shots * (LEAD + job.stored.schedule.duration + job.stored.shot_wait)
            for job, shots in self.parts
        )

    def followed_by(self, job: Job, shots: int) -> "Batch":
        """Return the batch with one more job, or refuse one that it cannot hold."""
        if any(self.settings.get(path, value) != value for path, value in job.settings.items()):
            raise NetZeroError("The programs need different settings.")
        roles = self.roles | job.roles
        bins = self.bins + Counter({place: shots * count for place, count in job.bins.items()})
        memories = {}
        for place, role in roles.items():
            memory = self.memories[place].copy() if place in self.memories else Memory()
            missed = () if place in self.memories else self.parts
            for part in (*missed, (job, shots)):
                _write(memory, place, role, *part, first_bin=self.bins[place])
            instructions = _READOUT_INSTRUCTIONS if role.readout else INSTRUCTIONS
            Qblox().check_memory(role.use, memory, instructions)
            Qblox().check_limit(role.use, "bins", bins[place], role.most_bins, "Measure less.")
            memories[place] = memory
        parts = (*self.parts, (job, shots))
        return Batch(parts, self.settings | job.settings, roles, memories, bins)

    def counts(self, bins: Mapping[Place, Array]) -> Iterator[tuple[Job, Counts]]:
        """Yield each job's counts. Bins run through a shot, then the shots, and then the jobs."""
        done: Counter[Place] = Counter()
        for job, shots in self.parts:
            ends = {place: done[place] + shots * count for place, count in job.bins.items()}
            readings = []
            for place, clbit in job.readings:
                readings.append((clbit, bins[place][done[place] : ends[place] : job.bins[place]]))
                done[place] += 1
            done = Counter(dict(done) | ends)
            yield job, counts_of_shots(job.stored.program, readings, shots)


def _write(memory: Memory, place: Place, role: Role, job: Job, shots: int, first_bin: int) -> None:
    stored = replace(job.stored, shots=shots)
    lane = job.lanes.get(place)
    if lane and role.readout:
        ReadoutProgram(
            lane, stored, memory, role.readout, steady_markers=role.markers, first_bin=first_bin
        ).write()
    else:
        lane = lane or Lane(stored, [None], False, job.grid, GRID)
        Q1Asm(lane, stored, memory, steady_markers=role.markers, writes_out=True).write()


def batches(parts: Iterable[tuple[Job, int]]) -> list[Batch]:
    """Return jobs with their shots in batches, in their order, or refuse one that fits in none."""
    done: list[Batch] = []
    for part in parts:
        if done:
            try:
                done[-1] = done[-1].followed_by(*part)
                continue
            except NetZeroError:
                pass  # it may fit into a batch of its own
        done.append(Batch().followed_by(*part))
    return done
