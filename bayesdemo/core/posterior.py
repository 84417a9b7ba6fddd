"""The posterior's draws: the parameters that NUTS samples, and the states at the jump-off that are drawn given them."""

import xarray as xr

_JUMP_OFF = "jump_off"


def pooled(posterior: xr.Dataset) -> xr.Dataset:
    """The chains end to end, along one `draw` dimension."""
    variables = {
        name: (("draw", *array.dims[2:]), array.values.reshape(array.shape[0] * array.shape[1], *array.shape[2:]))
        for name, array in posterior.data_vars.items()
    }
    return xr.Dataset(variables, posterior.drop_dims(["chain", "draw"]).coords)


def by_chain(flat: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """The inverse of `pooled`, with the chains and draws of `like`."""
    flat = flat.transpose("draw", ..., missing_dims="ignore").drop_vars(["draw", "excluded"], errors="ignore")
    shape = (like.sizes["chain"], like.sizes["draw"])
    variables = {
        name: (("chain", *array.dims), array.values.reshape(*shape, *array.shape[1:]))
        for name, array in flat.data_vars.items()
    }
    return xr.Dataset(variables, {**flat.coords, "chain": like["chain"], "draw": like["draw"]}).drop_attrs()


def with_states(parameters: xr.Dataset, states: xr.Dataset) -> xr.Dataset:
    """`states` are (draw, ...), for the pooled draws of `parameters`."""
    states = by_chain(states, parameters)
    return parameters.assign({name: state.assign_attrs({_JUMP_OFF: 1}) for name, state in states.data_vars.items()})


def parameters_of(posterior: xr.Dataset) -> xr.Dataset:
    """The posterior without the states at the jump-off."""
    return posterior[[name for name, variable in posterior.data_vars.items() if _JUMP_OFF not in variable.attrs]]
