"""The stages that ``transpile`` runs for our backends, registered as ``net_zero``."""

from qiskit.passmanager import ConditionalController
from qiskit.transpiler import PassManager, PassManagerConfig
from qiskit.transpiler.preset_passmanagers.plugin import (
    PassManagerStagePlugin,
    PassManagerStagePluginManager,
)


class TranslationStage(PassManagerStagePlugin):
    """Qiskit's own translation, after each of Qiskit 1's ``c_if`` has become a branch."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Return the stage."""
        from qiskit_nzcz.transpiler.qiskit1 import before_scheduling, before_translation

        translation = PassManagerStagePluginManager().get_passmanager_stage(
            "translation", "translator", pass_manager_config, optimization_level
        )
        stage = PassManager(before_translation()) + translation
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


def _is_fractional(config: PassManagerConfig) -> bool:
    return config.target is not None and "cp" in config.target
