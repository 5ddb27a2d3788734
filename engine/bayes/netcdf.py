"""Draws in the netCDF layout that ArviZ reads."""

import io

import numpy as np

from engine.numerics.arrays import Array

AXES = ("chain", "draw")


def to_netcdf(groups: dict[str, tuple[list[str], Array]], acceptance: Array, divergent: Array) -> bytes:
    """One variable for each group, which is its names and its draws (parameters, chains, draws)."""
    import h5netcdf
    import h5py

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        posterior, statistics = file.create_group("posterior"), file.create_group("sample_stats")
        for section in (posterior, statistics):
            for axis, size in zip(AXES, acceptance.shape, strict=True):
                section.dimensions[axis] = size
                section.create_variable(axis, (axis,), data=np.arange(size))
        for group, (names, draws) in groups.items():
            axis = f"{group}_name"
            posterior.dimensions[axis] = len(names)
            posterior.create_variable(axis, (axis,), dtype=h5py.string_dtype())[:] = names
            posterior.create_variable(group, (*AXES, axis), data=np.moveaxis(draws, 0, 2))
        statistics.create_variable("acceptance_rate", AXES, data=acceptance)
        statistics.create_variable("diverging", AXES, data=divergent.astype("i1")).attrs["dtype"] = "bool"
    return buffer.getvalue()
