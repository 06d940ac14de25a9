"""The names of ``analysis`` that are public, as members of ``experiments``."""

from qiskit_nzcz.analysis.arc_fit import ArcFit as ArcFit
from qiskit_nzcz.analysis.arc_fit import fit_arc as fit_arc
from qiskit_nzcz.analysis.benchmarking_fit import Benchmarking as Benchmarking
from qiskit_nzcz.analysis.benchmarking_fit import fit_benchmarking as fit_benchmarking
from qiskit_nzcz.analysis.benchmarking_fit import level_populations as level_populations
from qiskit_nzcz.analysis.chevron.fit import ChevronFit as ChevronFit
from qiskit_nzcz.analysis.chevron.fit import fit_chevron as fit_chevron
from qiskit_nzcz.analysis.coupler.fit import CouplerFit as CouplerFit
from qiskit_nzcz.analysis.coupler.fit import fit_coupler as fit_coupler
from qiskit_nzcz.analysis.flux_noise_fit import FluxNoise as FluxNoise
from qiskit_nzcz.analysis.flux_noise_fit import fit_flux_noise as fit_flux_noise
from qiskit_nzcz.analysis.line.fit import LineFit as LineFit
from qiskit_nzcz.analysis.line.fit import fit_line as fit_line
from qiskit_nzcz.analysis.oscillation_fit import ConditionalOscillation as ConditionalOscillation
from qiskit_nzcz.analysis.oscillation_fit import (
    fit_conditional_oscillation as fit_conditional_oscillation,
)
from qiskit_nzcz.analysis.scans import Chevron as Chevron
from qiskit_nzcz.analysis.scans import Cryoscope as Cryoscope
