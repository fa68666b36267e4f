"""Open stored results."""

import os

import xarray as xr

from sysrisk_dist.errors import InputError, RunError
from sysrisk_dist.locations import storage_errors, zarr_store
from sysrisk_dist.store.folder import RESULTS, ResultFolder

_LOADED_BYTES = 256 * 2**20


def open_results(folder: str | os.PathLike[str], *, partial: bool = False) -> xr.DataTree:
    """Return a run's results, with a child per measure.

    Results up to 256 MB are read into memory, and larger ones as they are used. Those of an
    unfinished run open only with `partial=True`; what is missing has the status `not_computed`.
    """
    location = str(folder).rstrip("/").removesuffix(RESULTS) or "."
    with storage_errors(location, InputError, "Check the path and, for S3, the credentials."):
        stored = ResultFolder(location)
        attrs = stored.published()
        if not attrs and not stored.pending():
            raise InputError(f"{location} holds no results. Give the --out folder of a run.")
        if not attrs or not (attrs["complete"] or partial):
            raise RunError(
                f"{location} holds partial results: its run has not finished. Run the same command "
                "again to complete them, or open them with partial=True."
            )
        store = zarr_store(stored.url(RESULTS))
        tree = xr.open_datatree(store, engine="zarr", chunks=None, consolidated=False)
        for group in tree.children.values():
            # Zarr's string type cannot be mixed with NaN, which idxmax and reindex need.
            texts = {k: v for k, v in group.coords.items() if v.dtype.kind == "T"}
            labels = {k: (v.dims, v.to_numpy().astype(object), v.attrs) for k, v in texts.items()}
            group.dataset = group.to_dataset().assign_coords(labels)
        if tree.nbytes <= _LOADED_BYTES:
            # DataTree.load passes over a variable that has the name of a group, as `mes` has.
            for group in tree.subtree:
                for variable in group.variables.values():
                    variable.load()
        return tree
