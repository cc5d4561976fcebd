"""Bayesian models by variational inference, with a verdict on whether to trust each fit.

    fit = elbo.regress("distance ~ age + (age|Subject)", frame)
    fit = elbo.stan("schools.stan", data)
    fit = elbo.fit(pymc_model)

`elbo.estimators` has the mixture, factor and topic models as scikit-learn estimators.
"""

from ._data import File
from ._density import Density
from ._devices import Adapter, adapters
from ._elbo import VERSION, FitError, InputError
from ._fit import Fit, FitWarning, compare, load
from ._models import factor, fit, mixture, regress, stan, topics
from ._numpyro import from_numpyro
from ._pymc import from_pymc

__version__ = VERSION
__all__ = [
    "Adapter",
    "Density",
    "File",
    "Fit",
    "FitError",
    "FitWarning",
    "InputError",
    "adapters",
    "compare",
    "factor",
    "fit",
    "from_numpyro",
    "from_pymc",
    "load",
    "mixture",
    "regress",
    "stan",
    "topics",
]
