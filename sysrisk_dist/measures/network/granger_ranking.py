"""The ranking indicator of the survey's A.18: network measures, weighted by what a crisis showed.

rank of the worst loss in the crisis = a + sum of beta x rank of the factor on its eve
indicator                            = sum of beta x rank of the factor, once it is over
"""

from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from sysrisk_dist.errors import UnavailableError
from sysrisk_dist.graph.plan import Block, Output, Plan, status
from sysrisk_dist.graph.windows import Span, Windows
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures import crisis_regression as crises
from sysrisk_dist.measures.network import granger, pca
from sysrisk_dist.measures.network.nodes import plan_over, sector_codes
from sysrisk_dist.measures.options import schedule
from sysrisk_dist.measures.registry import measure
from sysrisk_dist.models.least_squares import fit_linear
from sysrisk_dist.panel.variables import FIRM
from sysrisk_dist.status import Status

Factor = Literal[
    "in_connections", "out_connections", "in_out_connections", "in_from_other", "out_to_other",
    "in_out_other", "closeness", "eigenvector_centrality", "pca", "leverage",
]  # fmt: skip

_EACH = ("institution",)
_RANK = {"rank": Output(("factor", *FIRM), "the firm's rank over the number of firms; 1 is top")}
_INDICATOR = {
    "indicator": Output(FIRM, "systemic risk indicator: ranks, weighted by the crisis regression"),
    "status": status(*FIRM),
}
_CRISIS = crises.REGRESSION | {
    "max_loss": Output(_EACH, "the firm's largest cumulative loss in the crisis", in_sample=True),
    "pre_crisis_indicator": Output(_EACH, "the indicator on the eve of the crisis", in_sample=True),
}
OUTPUTS = _INDICATOR | _RANK | _CRISIS


class GrangerRankingOptions(crises.CrisisOptions, granger.LinkOptions):
    window: int = Field(default=756, ge=2)
    """Number of returns in a window."""
    factors: list[Factor] | None = Field(default=None, min_length=1)
    """The measures that are ranked. The default is all ten, or those that the data allows."""


@measure(
    GrangerRankingOptions,
    title="Network ranking indicator",
    reference="Billio, Getmansky, Lo and Pelizzon (2010); Bisias et al. (2012), B.5.3",
    needs=("returns",),
    outputs=OUTPUTS,
    headline=("indicator",),
    automatic=False,
    tables=crises.regression_table,
)
def granger_ranking(panel: xr.Dataset, options: GrangerRankingOptions) -> Plan:
    """Weight each firm's ranks in the network measures by how they foretold a crisis's losses."""
    dates = schedule("granger_ranking", panel, options, shortest=options.shortest)
    crisis = crises.locate("granger_ranking", dates, options)
    plan, firms = plan_over("granger_ranking", OUTPUTS, dates, "institution"), len(dates.firms)
    factors = _factors(plan, panel, options.factors)
    if firms < len(factors) + 2:
        raise UnavailableError(
            f"granger_ranking: {len(factors)} factors need at least {len(factors) + 2} firms, not "
            f"{firms}. Add firms, or list fewer in measures.granger_ranking.factors."
        )
    plan.coords["factor"] = np.array(factors, dtype=object)
    plan.coords["term"] = np.array(["intercept", *factors], dtype=object)
    plan.notes.append(f"The indicator begins when the crisis ends, on {options.crisis_end}.")
    seconds = options.seconds_per_date(firms) + pca.seconds_per_date(firms, options.window)
    books = ("book_assets", "market_cap") if "leverage" in factors else ()

    def inputs(span: Span) -> dict[str, Any]:
        return {
            "windows": span.windows,
            "returns": span.history("returns"),
            "present": span.at_dates("present"),
            "books": [span.at_dates(name) for name in books],
            "sectors": sector_codes(panel),
            "factors": factors,
            "options": options,
        }

    eve = plan.add(_ranks, inputs(crisis.eve), seconds=seconds, about="the eve of the crisis")
    arguments = {"ranks": eve.part("rank"), "returns": crisis.during("returns")}
    regression = plan.add(_regress, arguments, writes=_CRISIS, seconds=1e-3)
    for span in dates.spans(seconds):
        cost = seconds * len(span.windows)
        ranks = plan.add(_ranks, inputs(span), region=span.region, writes=_RANK, seconds=cost)
        weigh = {"ranks": ranks, "regression": regression, "over": crisis.is_over(span)}
        plan.add(_indicator, weigh, region=span.region, writes=_INDICATOR, seconds=1e-3)
    return plan


def _factors(plan: Plan, panel: xr.Dataset, chosen: list[Factor] | None) -> list[str]:
    lacking: dict[str, str] = {}
    if "sector" not in panel.coords:
        lacking |= dict.fromkeys(granger.ACROSS_SECTORS, "data.sectors")
    if "book_assets" not in panel or "market_cap" not in panel:
        lacking["leverage"] = "data.book_assets and data.market_cap"
    for name in sorted(lacking.keys() & set(chosen or ())):
        raise UnavailableError(
            f"granger_ranking: the factor '{name}' needs {lacking[name]}. Add that, or remove it."
        )
    if chosen is None:
        plan.notes += [f"'{name}' is left out: it needs {what}." for name, what in lacking.items()]
    return [name for name in dict.fromkeys(chosen or get_args(Factor)) if name not in lacking]


def _ranked(values: Array) -> Array:
    """Rank each column's firms from 1/N to 1. Ties share their mean rank, despite rounding."""
    return pd.DataFrame(values.round(9)).rank(pct=True).to_numpy()


def _ranks(
    windows: Windows,
    returns: Array,
    present: Array,
    books: list[Array],
    sectors: Array | None,
    factors: list[str],
    options: GrangerRankingOptions,
) -> Block:
    wanted = [*granger.NETWORK, *granger.ACROSS_SECTORS]
    found = granger.network_block(windows, returns, present, sectors, options, wanted)
    codes, found["closeness"] = found["status"], -found["closeness"]
    if "pca" in factors:
        components = pca.pca_block(windows, returns, present, pca.COMPONENTS)
        found["pca"] = components["exposure"]
        codes = np.where(codes == Status.OK, components["status"], codes)
    if books:
        found["leverage"] = books[0] / books[1] - 1.0
        codes[(codes == Status.OK) & np.isnan(found["leverage"])] = Status.MISSING_INPUT
    ranks = [_ranked(np.where(codes == Status.OK, found[name], np.nan)) for name in factors]
    return {"rank": np.array(ranks), "status": codes}


def _regress(ranks: Array, returns: Array) -> Block:
    ranks, losses = ranks[..., 0], crises.cumulative_losses(returns).max(axis=1).clip(min=0.0)
    fit = fit_linear(_ranked(np.where(np.isnan(ranks[0]), np.nan, losses))[:, 0], ranks)
    return crises.regression_block(fit) | {
        "max_loss": losses,
        "pre_crisis_indicator": fit.coefficients[1:] @ ranks,
    }


def _indicator(ranks: Block, regression: Block, over: Array) -> Block:
    codes = crises.forecast_status(ranks["status"], over, regression)
    terms = regression["coefficient"][1:, None, None] * ranks["rank"]
    indicator = np.where(codes == Status.OK, terms.cumsum(axis=0)[-1], np.nan)
    return {"indicator": indicator, "status": codes}
