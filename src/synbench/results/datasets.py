"""A run, a step or a series as labelled arrays, with units and intervals."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from synbench.procedures.general.sweep import Sweep, stepped_in, trace_of
from synbench.records.manifest import RunRecord
from synbench.results.tables import logged, result_cells, result_units, series_table
from synbench.results.views import RunView, SeriesView, StepView

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_ENDS = {"_low": "low end", "_high": "high end"}


def run_tree(run: RunView) -> "xr.DataTree":
    """A group for each step that stands alone and for each series, named like its first folder."""
    import xarray as xr

    groups = {series.steps[0].record.folder: series_dataset(series) for series in run.series}
    groups |= {step.record.folder: step_dataset(step) for step in run.steps if not step.varied}
    # A reader that names no group is shown the root.
    root = next(iter(groups.values())).copy() if len(groups) == 1 else xr.Dataset()
    root.attrs |= _about(run.record) | {"status": run.status}
    order = sorted(groups, key=lambda folder: int(folder.partition("-")[0]))
    return xr.DataTree.from_dict({"/": root} | {name: groups[name] for name in order})


def step_dataset(step: StepView) -> "xr.Dataset":
    import pandas as pd

    results, by_cell = step.results | logged(step), _by_cell(step)
    results = {name + "_mean" * (name in by_cell): each for name, each in results.items()}
    table = pd.DataFrame([result_cells(results)])
    scalars = _gridded(table, [], result_units(results))
    dataset = _with_points(scalars.merge(by_cell), [step], table[[]])
    dataset.attrs = _about_steps([step], {"status": step.status, "message": step.message})
    return dataset


def _by_cell(step: StepView) -> "xr.Dataset":
    """Each cell's results, which take their names. The mean over the cells becomes `NAME_mean`."""
    import xarray as xr

    is_analysed = step.record.cells and step.results and step.record.measured and step.procedure
    if not (is_analysed and "cells" in step.outcome.tables):
        return xr.Dataset()
    table = step.table("cells").drop(columns=["row", "column", "status"])
    return _gridded(table, ["cell"], {**step.record.columns, **result_units(step.results)})


def series_dataset(series: SeriesView) -> "xr.Dataset":
    table = series_table(series)
    units, keys = table.attrs["units"], list(table.columns[: len(series.units)])[::-1]
    keys = _with_visits(table, keys, "visit")
    dataset = _with_points(_gridded(table, keys, units), series.steps, table[keys])
    dataset.attrs = _about_steps(series.steps, {"status": series.status})
    return dataset


def _with_points(
    results: "xr.Dataset", steps: Sequence[StepView], keys: "pd.DataFrame"
) -> "xr.Dataset":
    """`keys` has a row for each step. A column that has a taken name becomes `points_NAME`."""
    import pandas as pd

    counted = [(n, step) for n, step in enumerate(steps) if step.count()]
    if not counted:
        return results
    units = {name: unit for _, step in counted for name, unit in step.record.columns.items()}
    taken = results.variables.keys() - {"cell"} if steps[0].record.cells else results.variables
    names = {name: f"points_{name}" if name in taken else name for name in units}
    units = {names[name]: unit for name, unit in units.items()}
    tables = [step.points for _, step in counted]
    rows = np.repeat([n for n, _ in counted], list(map(len, tables)))
    points = pd.concat(tables, ignore_index=True).rename(columns=names)
    dims = list(map(str, keys))
    points[dims] = keys.iloc[rows].reset_index(drop=True)
    if "flag" in points:
        points["flag"] = points["flag"].astype(object).fillna("")
    first = steps[0]
    stepped = stepped_in(first.record.columns) if first.name == Sweep.name else []
    if stepped and all(step.record.columns == first.record.columns for step in steps):
        dims += [
            names[name]
            for name in ["cell"] * ("cell" in stepped) + [n for n in stepped[::-1] if n != "cell"]
        ]
        dims = _with_visits(points, dims, "point_visit" if "visit" in keys else "visit")
        traces = [{} if step.record.cells else trace_of(step.data()) for _, step in counted]
    elif first.record.cells and points["cell"].notna().all():
        points["point_number"] = points.groupby([rows, points["cell"]]).cumcount()
        dims, traces = [*dims, "cell", "point_number"], [{}]
    else:
        index = "point_number" if "point" in points else "point"
        points[index] = np.concatenate([np.arange(len(table)) for table in tables])
        dims, traces = [*dims, index], [{}]
    arrays = {name: np.concatenate([each[name] for each in traces]) for name in traces[0]}
    for name in arrays:
        units[name] = "s" if name == "times" else units[f"{name.removesuffix('_trace')}_mean"]
    units |= {key: results[key].attrs.get("units", "") for key in dims if key in results.coords}
    gridded = _gridded(points, dims, units, arrays)
    return results.merge(gridded, join="outer", compat="no_conflicts", combine_attrs="override")


def _with_visits(table: "pd.DataFrame", dims: list[str], name: str) -> list[str]:
    """Where a level comes up again, as it does there and back, its visits get a dimension."""
    visits = table.groupby(dims).cumcount()
    if not visits.any():
        return dims
    table[name] = visits
    return [name, *dims]


def _gridded(
    table: "pd.DataFrame",
    dims: Sequence[str],
    units: Mapping[str, str],
    samples: Mapping[str, Any] | None = None,
) -> "xr.Dataset":
    """What was not measured is NaN, or empty text. `samples` have a row for each of `table`."""
    import pandas as pd
    import xarray as xr

    dataset, places = xr.Dataset(), []
    for dim in dims:
        codes, levels = pd.factorize(table[dim], sort=table[dim].dtype.kind in "fiu")
        dataset.coords[_plain(dim)] = np.asarray(
            levels, None if levels.dtype.kind in "fiu" else str
        )
        places.append(codes)
    names = list(map(_plain, dims))
    shape = [dataset.sizes[name] for name in names]
    columns = {str(name): _values(table[name]) for name in table if name not in dims}
    for name, values in {**columns, **(samples or {})}.items():
        blank = "" if values.dtype == object else np.nan
        cells = np.full([*shape, *values.shape[1:]], blank, values.dtype)
        cells[tuple(places)] = values if dims else values[0]
        dataset[_plain(name)] = ([*names, *["sample"] * (values.ndim - 1)], cells)
    for name, unit in units.items():
        if _plain(name) in dataset.variables:
            dataset[_plain(name)].attrs |= _described(name, unit, units)
    return dataset


def _values(column: "pd.Series[Any]") -> Any:
    if column.dtype.kind in "fiub":
        return column.to_numpy(float)
    return column.fillna("").astype(str).to_numpy(object)


def _described(name: str, unit: str, units: Mapping[str, str]) -> dict[str, str]:
    """As the CF conventions have it, which xarray's plots follow."""
    attributes = {"units": unit} if unit else {}
    if beside := [name + end for end in (*_ENDS, "_accuracy", "_error") if name + end in units]:
        attributes["ancillary_variables"] = " ".join(map(_plain, beside))
    for end, words in _ENDS.items():
        if name.endswith(end) and (of := name.removesuffix(end)) in units:
            attributes["long_name"] = f"{words} of the interval of {of}"
    return attributes


def _plain(name: str) -> str:
    """In netCDF a slash leads into a group."""
    return name.replace("/", "_per_")


def _about(run: RunRecord) -> dict[str, Any]:
    texts = {"chip": run.chip, "die": run.die, "started": run.started, "note": run.note}
    return texts | {"tags": ",".join(run.tags), "simulated": int(run.simulated)}


def _about_steps(steps: Sequence[StepView], more: Mapping[str, str]) -> dict[str, Any]:
    first, varied = steps[0], steps[0].varied
    is_provisional = any(not step.record.measured for step in steps)
    return {
        **_about(first.run.record),
        **more,
        "procedure": first.name,
        "provisional": int(is_provisional),
        "settings": json.dumps({k: v for k, v in first.record.settings.items() if k not in varied}),
        "levels": json.dumps({k: v for k, v in first.record.levels.items() if k not in varied}),
        "limits": json.dumps(first.record.limits),
    }
