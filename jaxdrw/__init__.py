"""Multi-band damped random walks for quasar light curves (Hu & Tak 2020, AJ 160, 265).

Importing the package turns on JAX's 64-bit floats. Heavy libraries load when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxdrw.runtime.settings import configure_environment

__version__ = "0.1.0"

configure_environment()

if TYPE_CHECKING:  # for editors and type checkers; at run time, `__getattr__` finds these
    from jaxdrw import plot as plot
    from jaxdrw import survey as survey
    from jaxdrw.errors import InputError as InputError
    from jaxdrw.errors import JaxdrwWarning as JaxdrwWarning
    from jaxdrw.examples import download as download
    from jaxdrw.io.read import read as read
    from jaxdrw.lightcurve import LightCurve as LightCurve
    from jaxdrw.models.gaussian_process import GaussianProcess as GaussianProcess
    from jaxdrw.models.gaussian_process import log_likelihood as log_likelihood
    from jaxdrw.models.kernels.base import Kernel as Kernel
    from jaxdrw.models.parameter import Parameter as Parameter
    from jaxdrw.models.params import KernelParams as KernelParams
    from jaxdrw.models.params import Params as Params
    from jaxdrw.models.parts.means import Mean as Mean
    from jaxdrw.models.priors import Priors as Priors
    from jaxdrw.models.simulate import example as example
    from jaxdrw.models.simulate import simulate as simulate
    from jaxdrw.models.source import CARMA as CARMA
    from jaxdrw.models.source import DHO as DHO
    from jaxdrw.models.source import DRW as DRW
    from jaxdrw.models.source import Source as Source
    from jaxdrw.models.stack import stack as stack
    from jaxdrw.results.compare import compare as compare
    from jaxdrw.results.fit import Fit as Fit
    from jaxdrw.results.predictions.predict import predict as predict
    from jaxdrw.results.predictions.structure import structure_function as structure_function
    from jaxdrw.results.storage.load import load as load
    from jaxdrw.statespace.equations import Equation as Equation
    from jaxdrw.survey.run import fit_many as fit_many
    from jaxdrw.tasks.delays.fit import fit_delays as fit_delays
    from jaxdrw.tasks.delays.fit import simulate_lens as simulate_lens
    from jaxdrw.tasks.delays.model import Lens as Lens
    from jaxdrw.tasks.fit.fit import fit as fit
    from jaxdrw.tasks.lags.fit import fit_lags as fit_lags
    from jaxdrw.tasks.lags.fit import simulate_lags as simulate_lags
    from jaxdrw.tasks.lags.model import Reverberation as Reverberation
    from jaxdrw.tasks.lags.result import LagFit as LagFit
    from jaxdrw.tasks.monitor.monitor import Monitor as Monitor
    from jaxdrw.tasks.population.fit import fit_population as fit_population
    from jaxdrw.tasks.population.result import Population as Population
    from jaxdrw.tasks.searches.changes import find_changes as find_changes
    from jaxdrw.tasks.searches.flares import find_flares as find_flares
    from jaxdrw.tasks.searches.periods import find_period as find_period
    from jaxdrw.tasks.searches.result import Search as Search
    from jaxdrw.tasks.shifts.refits import refit_mocks as refit_mocks
    from jaxdrw.tasks.shifts.refits import refit_seasons as refit_seasons
    from jaxdrw.tasks.shifts.refits import refit_variants as refit_variants
    from jaxdrw.tasks.shifts.result import ShiftFit as ShiftFit

_HOMES = {
    "CARMA": "models.source",
    "DHO": "models.source",
    "DRW": "models.source",
    "Equation": "statespace.equations",
    "Fit": "results.fit",
    "GaussianProcess": "models.gaussian_process",
    "InputError": "errors",
    "JaxdrwWarning": "errors",
    "Kernel": "models.kernels.base",
    "KernelParams": "models.params",
    "LagFit": "tasks.lags.result",
    "Lens": "tasks.delays.model",
    "LightCurve": "lightcurve",
    "Mean": "models.parts.means",
    "Monitor": "tasks.monitor.monitor",
    "Parameter": "models.parameter",
    "Params": "models.params",
    "Population": "tasks.population.result",
    "Priors": "models.priors",
    "Reverberation": "tasks.lags.model",
    "Search": "tasks.searches.result",
    "ShiftFit": "tasks.shifts.result",
    "Source": "models.source",
    "compare": "results.compare",
    "download": "examples",
    "example": "models.simulate",
    "find_changes": "tasks.searches.changes",
    "find_flares": "tasks.searches.flares",
    "find_period": "tasks.searches.periods",
    "fit": "tasks.fit.fit",
    "fit_delays": "tasks.delays.fit",
    "fit_lags": "tasks.lags.fit",
    "fit_many": "survey.run",
    "fit_population": "tasks.population.fit",
    "load": "results.storage.load",
    "log_likelihood": "models.gaussian_process",
    "predict": "results.predictions.predict",
    "read": "io.read",
    "refit_mocks": "tasks.shifts.refits",
    "refit_seasons": "tasks.shifts.refits",
    "refit_variants": "tasks.shifts.refits",
    "simulate": "models.simulate",
    "simulate_lags": "tasks.lags.fit",
    "simulate_lens": "tasks.delays.fit",
    "stack": "models.stack",
    "structure_function": "results.predictions.structure",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        value = globals()[name] = getattr(import_module(f"jaxdrw.{_HOMES[name]}"), name)
        return value
    if name in ("plot", "survey"):
        return import_module(f"jaxdrw.{name}")
    raise AttributeError(f"module 'jaxdrw' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "plot", "survey"]
