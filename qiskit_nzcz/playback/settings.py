"""The options of one simulation."""

from dataclasses import dataclass

from qiskit_nzcz._common.errors import check_choice, check_count, check_seed
from qiskit_nzcz.simulation.circuits.quadrature import TOLERANCE
from qiskit_nzcz.simulation.circuits.strides import LEAST_TOLERANCE
from qiskit_nzcz.simulation.model import NOISE_LEVELS

ENGINES = ("jax", "dynamics")
METHODS = ("auto", "exact", "samples", "trajectories")
TRAJECTORIES = 4000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of :func:`simulate`, and two that only our own callers set.

    Attributes:
        tolerance: The error in a probability that one approximation of the exact method may make.
        circuits: How many are in the job. They are expected to share their pulses.
    """

    noise: str = "full"
    engine: str = "jax"
    method: str = "auto"
    nodes: int | None = None
    trajectories: int = TRAJECTORIES
    seed: int = 0
    tolerance: float = TOLERANCE
    circuits: int = 1

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ENGINES)
        check_choice("noise", self.noise, NOISE_LEVELS)
        check_choice("method", self.method, METHODS)
        check_count("trajectories", self.trajectories, most=10**7)
        check_seed("seed", self.seed)
        if self.nodes is not None:
            check_count("nodes", self.nodes, most=200)

    @property
    def takes_strides(self) -> bool:
        """Whether the tolerance lets the exact method take longer steps."""
        is_ours = self.engine == "jax" and self.method != "samples"
        return is_ours and self.tolerance >= LEAST_TOLERANCE
