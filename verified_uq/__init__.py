"""Uncertainty quantification whose answers are proofs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from verified_uq.version import __version__ as __version__

__all__ = [
    "Beta",
    "BlackBox",
    "CertificateError",
    "Constraint",
    "Copula",
    "Data",
    "Discrete",
    "Exponential",
    "Gamma",
    "Gumbel",
    "InputError",
    "Interval",
    "Joint",
    "LogNormal",
    "MaximumEntropy",
    "Mixture",
    "Model",
    "Moments",
    "Normal",
    "Result",
    "StudentT",
    "Triangular",
    "Uniform",
    "Weibull",
    "bernstein",
    "load",
    "plot_cdf",
    "plot_convergence",
    "plot_density",
    "plot_fit",
    "plot_indices",
    "plot_outlook",
    "plot_paving",
    "plot_profile",
    "plot_witnesses",
    "verify",
    "write_report",
]

if TYPE_CHECKING:
    from verified_uq.checker import CertificateError, verify
    from verified_uq.data.data import Data
    from verified_uq.data.entropy import MaximumEntropy
    from verified_uq.errors import InputError
    from verified_uq.inputs.constraint import Constraint
    from verified_uq.inputs.copula import Copula
    from verified_uq.inputs.distributions import (
        Beta,
        Discrete,
        Exponential,
        Gamma,
        Gumbel,
        LogNormal,
        Mixture,
        Normal,
        StudentT,
        Triangular,
        Uniform,
        Weibull,
    )
    from verified_uq.inputs.interval import Interval
    from verified_uq.inputs.joint import Joint
    from verified_uq.inputs.moments import Moments
    from verified_uq.model import Model, bernstein
    from verified_uq.report.cdf import plot_cdf
    from verified_uq.report.law_plots import plot_outlook, plot_witnesses
    from verified_uq.report.page import write_report
    from verified_uq.report.plots import plot_convergence, plot_paving, plot_profile
    from verified_uq.report.sensitivity_plots import plot_density, plot_fit, plot_indices
    from verified_uq.result import Result
    from verified_uq.simulators.black_box import BlackBox
    from verified_uq.study import load

_HOMES = {
    "BlackBox": "simulators.black_box",
    "CertificateError": "checker",
    "Constraint": "inputs.constraint",
    "Copula": "inputs.copula",
    "Data": "data.data",
    "MaximumEntropy": "data.entropy",
    "InputError": "errors",
    "Interval": "inputs.interval",
    "Joint": "inputs.joint",
    "Model": "model",
    "Moments": "inputs.moments",
    "Result": "result",
    "bernstein": "model",
    "load": "study",
    "verify": "checker",
    "plot_cdf": "report.cdf",
    "plot_convergence": "report.plots",
    "plot_density": "report.sensitivity_plots",
    "plot_fit": "report.sensitivity_plots",
    "plot_indices": "report.sensitivity_plots",
    "plot_outlook": "report.law_plots",
    "plot_witnesses": "report.law_plots",
    "plot_paving": "report.plots",
    "plot_profile": "report.plots",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `vuq --help` need not wait for Numba.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'inputs.distributions')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
