"""The Python form of `synbench export`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from synbench.api.runs import Run, load_run
from synbench.core.errors import Refused
from synbench.records.exports import check_output, write_export

if TYPE_CHECKING:
    import xarray as xr


def export(run: str | Path | Run, to: str | Path) -> "xr.DataTree":
    """Write `run.to_xarray()` as a netCDF file, and give it. `run` may be its folder."""
    if Path(to).suffix.lower() != ".nc":
        raise Refused(f"{to} is not a netCDF file's name. End it in .nc.")
    check_output(Path(to))
    tree = (run if isinstance(run, Run) else load_run(run)).to_xarray()
    with TemporaryDirectory(prefix="synbench-") as scratch:
        draft = Path(scratch, "run.nc")
        # So that each group opens by itself, with its labels.
        tree.to_netcdf(draft, engine="h5netcdf", write_inherited_coords=True)
        write_export(Path(to), draft.read_bytes())
    return tree
