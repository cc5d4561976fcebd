"""A NumPyro model as a log density."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._columns import Numbers
from ._density import Density
from ._elbo import InputError

# JAX compiles anew for each number of points, so they go in batches of one size: that in which the
# chains ask for them.
BATCH = 8


def from_numpyro(model: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Density:
    """The posterior of `model(*args, **kwargs)`, with its deterministic sites, for `elbo.fit`.

    It is computed in double precision, whatever JAX is set to. Plates name the dimensions.
    """
    import jax
    from jax.flatten_util import ravel_pytree
    from numpyro import handlers
    from numpyro.infer import init_to_median, init_to_uniform
    from numpyro.infer.util import initialize_model

    with jax.enable_x64(True):
        key = jax.random.key(0)
        seeded = handlers.substitute(handlers.seed(model, key), substitute_fn=init_to_uniform)
        trace = handlers.trace(seeded).get_trace(*args, **kwargs)
        _require_continuous(trace)
        given = {"model_args": args, "model_kwargs": kwargs}
        try:
            found = initialize_model(key, model, init_strategy=init_to_median, **given)
        except RuntimeError:
            found = initialize_model(key, model, init_strategy=init_to_uniform, **given)
        parts = jax.tree.map(lambda part: np.asarray(part, dtype=float), found.param_info.z)
        start, unravel = ravel_pytree(parts)

    both = _batched(jax.value_and_grad(lambda point: -found.potential_fn(unravel(point))))
    reported = _batched(lambda point: found.postprocess_fn(unravel(point)))

    def constrain(points: Numbers) -> dict[str, Any]:
        arrays = reported(points)
        return {name: arrays[name] for name in trace if name in arrays}

    shapes = {name: parts[name].shape for name in sorted(parts)}
    sites = {name: site for name, site in trace.items() if site["type"] != "plate"}
    dims = {name: _dims(name, site) for name, site in sites.items() if "value" in site}
    name = f"NumPyro model {getattr(model, '__name__', '')}".strip()
    return Density(both, shapes, np.asarray(start), constrain, dims, name=name)


def _require_continuous(trace: dict[str, Any]) -> None:
    latent = [own for own in trace.values() if own["type"] == "sample" and not own["is_observed"]]
    if not latent:
        raise InputError("the model has no latent site, so there is nothing to fit")
    for site in latent:
        if site["fn"].support.is_discrete and site["infer"].get("enumerate") != "parallel":
            raise InputError(
                f"the site `{site['name']}` is discrete; sum it out, or give its data if it has any"
            )
    for site in trace.values():
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise InputError(
                f"the plate `{site['name']}` takes a subsample, so the density is not exact; "
                "leave out `subsample_size`"
            )


def _dims(name: str, site: dict[str, Any]) -> list[str]:
    shape = np.shape(site["value"])
    batch = len(shape) - (site["fn"].event_dim if site["type"] == "sample" else 0)
    dims = [f"{name}_dim_{axis}" for axis in range(len(shape))]
    for plate in site.get("cond_indep_stack", ()):
        if batch + plate.dim >= 0 and shape[batch + plate.dim] == plate.size:
            dims[batch + plate.dim] = plate.name
    return dims


def _batched(function: Callable[[Any], Any]) -> Callable[[Numbers], Any]:
    import jax

    compiled = jax.jit(jax.vmap(function))

    def of_points(points: Numbers) -> Any:
        padded = np.concatenate([points, points[[0] * (-len(points) % BATCH)]])
        with jax.enable_x64(True):
            batches = [compiled(batch) for batch in padded.reshape(-1, BATCH, points.shape[1])]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(points)], *batches)

    return of_points
