"""Marginal expected shortfall: a firm's mean loss on the system's worst days."""

import numpy as np
import xarray as xr

from sysrisk_dist.graph.plan import Block, Output, Plan, blank, status
from sysrisk_dist.graph.windows import Windows
from sysrisk_dist.kernels import Array
from sysrisk_dist.measures.options import Rolling, Tail, schedule
from sysrisk_dist.measures.registry import measure
from sysrisk_dist.measures.system import System, choose_system, system_returns
from sysrisk_dist.models.quantile import tail_count
from sysrisk_dist.panel.variables import FIRM
from sysrisk_dist.status import Status

OUTPUTS = {
    "mes": Output(FIRM, "marginal expected shortfall"),
    "tail_days": Output(FIRM, "worst days on which the firm has a return"),
    "status": status(*FIRM),
}


class MesOptions(Rolling):
    quantile: Tail = 0.05
    """Share of the window's days that count as the worst."""
    system: System | None = None
    """Whose worst days: the market's (the default, if there is one), or the firms' own average,
    weighted by lagged caps or equally."""


@measure(
    MesOptions,
    title="Marginal expected shortfall",
    reference="Acharya, Pedersen, Philippon and Richardson (2010); Bisias et al. (2012), E.4",
    needs=("returns",),
    outputs=OUTPUTS,
    headline=("mes",),
)
def mes(panel: xr.Dataset, options: MesOptions) -> Plan:
    """Minus the firm's mean return on the system's worst ceil(quantile x window) days."""
    system = choose_system("mes", panel, options.system, ("market", "weighted"))
    dates = schedule("mes", panel, options)
    plan = Plan(OUTPUTS, dates.coords(), attrs={"system": system})
    if options.system is None and system != "market":
        plan.notes.append("There is no market, so the worst days are the cap-weighted firms'.")
    seconds = 3e-5 + 2e-8 * options.window
    for span in dates.spans(seconds, before=1):
        reference = system_returns(plan, span, system)
        for part in span.split(256):
            arguments = {
                "windows": part.windows,
                "returns": part.history("returns"),
                "present": part.at_dates("present"),
                "system": reference,
                "quantile": options.quantile,
            }
            cost = seconds * len(part.windows)
            plan.add(_block, arguments, region=part.region, writes=OUTPUTS, seconds=cost)
    return plan


def _block(
    windows: Windows, returns: Array, present: Array, system: Array, quantile: float
) -> Block:
    out = blank(OUTPUTS, institution=len(returns), time=len(windows))
    codes = out["status"] = windows.status(returns + system, present)
    count = tail_count(quantile, windows.length)
    for t, days in enumerate(windows):
        order = np.argsort(system[days], kind="stable")  # NaN sorts last.
        worst = order[:count][np.isfinite(system[days][order[:count]])]
        tail, fit = returns[:, days][:, worst], codes[:, t] == Status.OK
        if not fit.any():
            continue
        if system[days][worst[0]] == np.nanmax(system[days]):
            codes[fit, t] = Status.DEGENERATE
            continue
        seen = np.isfinite(tail).sum(axis=1)
        codes[fit & (seen == 0), t] = Status.TOO_FEW_OBSERVATIONS
        fit &= seen > 0
        out["mes"][fit, t] = 0.0 - np.nancumsum(tail[fit], axis=1)[:, -1] / seen[fit]
        out["tail_days"][fit, t] = seen[fit]
    return out
