"""The stages that ``transpile`` runs for our backends, registered as ``net_zero``."""

from typing import TYPE_CHECKING

from qiskit.passmanager import ConditionalController
from qiskit.transpiler import Layout, PassManager, PassManagerConfig
from qiskit.transpiler.preset_passmanagers.plugin import (
    PassManagerStagePlugin,
    PassManagerStagePluginManager,
)

if TYPE_CHECKING:
    from qiskit_nzcz.device.device import Device


class TranslationStage(PassManagerStagePlugin):
    """Qiskit's own translation, after each of Qiskit 1's ``c_if`` has become a branch.

    It is the first stage that a backend may choose, so it also clears the unusable qubits.
    """

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Return the stage."""
        from qiskit_nzcz.transpiler.qiskit1 import (
            before_scheduling,
            before_translation,
            translation_by_names,
        )

        translation = PassManagerStagePluginManager().get_passmanager_stage(
            "translation", "translator", pass_manager_config, optimization_level
        )
        stage = PassManager()
        gates = getattr(pass_manager_config.target, "net_zero_gates", None)
        if gates and any(qubit.unusable for qubit in gates.device.qubits):
            stage = _off_unusable_qubits(gates.device, pass_manager_config)
            kept = ("approximation_degree", "hls_config", "qubits_initially_zero")
            options = {name: getattr(pass_manager_config, name) for name in kept}
            fractional = _is_fractional(pass_manager_config)
            translation = translation_by_names(gates.device, fractional, **options) or translation
        stage += PassManager(before_translation()) + translation
        if pass_manager_config.scheduling_method not in (None, "net_zero"):
            stage.append(before_scheduling(_is_fractional(pass_manager_config)))
        return stage


class NetZeroStage(PassManagerStagePlugin):
    """Turns each ``cz`` into ``nz_cz``, then schedules and predistorts if it can."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Return the stage."""
        # Qiskit loads this module for every transpile, ours or not, so JAX is imported late.
        from qiskit_nzcz.transpiler.options import Scheduling
        from qiskit_nzcz.transpiler.passes import NetZeroCZPass, PredistortionPass, ScheduleIfReady
        from qiskit_nzcz.transpiler.qiskit1 import after_translation

        target = pass_manager_config.target
        fractional = _is_fractional(pass_manager_config)
        stage = PassManager([*after_translation(fractional), NetZeroCZPass()])
        options = getattr(target, "net_zero_options", None)
        if options is None:  # not the target of one of our backends
            return stage
        scheduling = Scheduling(options.parking, options.decoupling, options.cancel_zz, fractional)
        stage.append(ScheduleIfReady(target.net_zero_gates, scheduling))
        stage.append(
            ConditionalController(
                PredistortionPass(enabled=options.predistortion),
                condition=lambda state: state["nz_program"] is not None,
            )
        )
        return stage


def _off_unusable_qubits(device: "Device", config: PassManagerConfig) -> PassManager:
    from qiskit_nzcz.calibration.usable import check_qubit
    from qiskit_nzcz.transpiler.placing import LeaveUnusableQubits

    # Qiskit's routing would fail before our pass runs, and not say why. A layout of the whole
    # device has to name every qubit, so there only the circuit can tell.
    chosen = config.initial_layout
    places = list(chosen.get_physical_bits() if isinstance(chosen, Layout) else chosen or ())
    count = len(device.qubits)
    for qubit in range(count) if len(places) < count else ():
        if qubit in places:
            check_qubit(device, qubit)
    pinned = chosen is not None or config.layout_method == "trivial"
    return PassManager(LeaveUnusableQubits(device, pinned=pinned))


def _is_fractional(config: PassManagerConfig) -> bool:
    return config.target is not None and "cp" in config.target
