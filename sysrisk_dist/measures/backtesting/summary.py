"""The tables that a backtest's summary and report show."""

import numpy as np
import pandas as pd
import xarray as xr

from sysrisk_dist.forecasts.evaluation import TESTS

_SIZE = 0.05
_KEYS = ["model", "horizon", "level"]


def summary(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    cells = result[list(TESTS)].to_dataframe().reset_index()
    cells = cells[cells["periods"] > 0]
    # The finite-sample p-value where there is one.
    p = {
        "Kupiec": cells["kupiec_exact_p"],
        "Markov": cells["christoffersen_exact_p"].fillna(cells["christoffersen_p"]),
        "CAViaR": cells["caviar_simulated_p"].fillna(cells["caviar_p"]),
    }
    cells = cells.assign(**p)
    quantiles, means = cells[cells["kind"] != "mean"], cells[cells["kind"] == "mean"]
    found = {}
    if result.sizes["institution"] == 1:
        shown = quantiles.astype({"periods": int, "violations": int})
        found["p-values of the tests"] = shown[[*_KEYS, "periods", "violations", *p, "loss"]]
    else:
        rejected = quantiles.assign(**{name: quantiles[name] < _SIZE for name in p})
        groups = rejected.groupby(_KEYS, sort=False)
        table = pd.DataFrame({"firms": groups.size()})
        table["hit rate"] = groups["violations"].sum() / groups["periods"].sum()
        table = table.join(groups[list(p)].sum()).join(groups["loss"].mean())
        found["firms for which each test rejects at 5%"] = table.reset_index()
    found["forecasts of means"] = (
        means.groupby(_KEYS, sort=False)[["periods", "mean_error", "loss"]].mean().reset_index()
    )
    if "diebold_mariano" in result:
        found["Diebold-Mariano: firms for which a model wins at 5%"] = _wins(result)
    if "rank_correlation" in result:
        first = result[["rank_correlation", "rank_correlation_p"]].isel(horizon=0, level=0)
        table = first.to_dataframe(["crisis", "model"]).reset_index().dropna()
        title = f"rankings at level {float(first['level']):g} against crisis losses"
        found[title] = table[["crisis", "model", *first.data_vars]].set_axis(
            ["crisis", "model", "correlation", "p"], axis=1
        )
    overlaps = zip(result["horizon"].to_numpy(), np.ravel(result.attrs["overlaps"]), strict=True)
    warnings = [
        f"Forecasts overlap at horizon {h}: tests reject too often." for h, n in overlaps if n
    ]
    found["warnings"] = pd.DataFrame({"warning": warnings})
    return {title: table for title, table in found.items() if len(table)}


def _wins(result: xr.Dataset) -> pd.DataFrame:
    pairs = result[["diebold_mariano", "diebold_mariano_p"]].to_dataframe().reset_index().dropna()
    order = {label: k for k, label in enumerate(result["model"].to_numpy())}
    pairs = pairs[pairs["model"].map(order) < pairs["rival"].map(order)]
    clear, better = pairs["diebold_mariano_p"] < _SIZE, pairs["diebold_mariano"] < 0.0
    pairs = pairs.assign(wins=clear & better, losses=clear & ~better, undecided=~clear)
    groups = pairs.groupby(["model", "rival", "horizon", "level"], sort=False)
    return groups[["wins", "losses", "undecided"]].sum().reset_index()
