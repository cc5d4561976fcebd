"""A PyMC model as a log density."""

from typing import Any

import numpy as np

from ._columns import Numbers
from ._density import Density
from ._elbo import InputError


def from_pymc(model: Any = None, **compile_options: Any) -> Density:
    """The posterior of `model`, or of the one in context, with its deterministics, dims and coords.

    Keywords, such as `mode="NUMBA"`, go to PyTensor.
    """
    import pymc
    import pytensor
    from pymc import pytensorf

    model = pymc.modelcontext(model)
    if not model.value_vars:
        raise InputError("the model has no free variable, so there is nothing to fit")
    for value in model.discrete_value_vars:
        raise InputError(
            f"the variable `{value.name}` is discrete; sum it out, or give its data if it has any"
        )
    first = model.initial_point(random_seed=0)
    parts = {value.name: np.asarray(first[value.name]) for value in model.value_vars}
    names = [variable.name for variable in model.free_RVs + model.deterministics]
    values = {variable.name: variable for variable in model.unobserved_value_vars}

    def compiled(outputs: list[Any], with_gradient: bool = False) -> Any:
        outputs, point = pytensorf.join_nonshared_inputs(first, outputs, model.value_vars)
        if with_gradient:
            total = pytensorf.rewrite_pregrad(outputs[0])
            outputs = [total, pytensor.grad(total, point, disconnected_inputs="ignore")]
        function = pytensorf.compile([point], outputs, on_unused_input="ignore", **compile_options)
        function.trust_input = True
        return lambda row: function(row.astype(point.dtype))

    density, reported = compiled([model.logp()], True), compiled([values[name] for name in names])

    def function(points: Numbers) -> tuple[Numbers, Numbers]:
        totals, gradients = np.full(len(points), -np.inf), np.zeros_like(points)
        with np.errstate(all="ignore"):
            for row in np.flatnonzero(np.isfinite(points).all(axis=1)):
                try:
                    totals[row], gradients[row] = density(points[row])
                except np.linalg.LinAlgError:
                    # A covariance that is not positive definite has no density.
                    continue
        return totals, gradients

    def constrain(points: Numbers) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            columns = zip(*(reported(point) for point in points), strict=True)
            return {name: np.array(own) for name, own in zip(names, columns, strict=True)}

    shapes = {model.values_to_rvs[own].name: parts[own.name].shape for own in model.value_vars}
    start = np.concatenate([part.ravel() for part in parts.values()])
    dims = {
        name: [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(own)]
        for name, own in model.named_vars_to_dims.items()
    }
    coords = {dim: labels for dim, labels in model.coords.items() if labels is not None}
    name = f"PyMC model {model.name}".strip()
    return Density(function, shapes, start, constrain, dims, coords, name)
