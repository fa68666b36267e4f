"""The outputs of a backtest, and the tasks that judge finished forecasts."""

import itertools
from dataclasses import dataclass

import numpy as np

from sysrisk_dist.forecasts.forecaster import Kind, compound_loss
from sysrisk_dist.graph.plan import Block, Output, blank, status
from sysrisk_dist.graph.streams import stream
from sysrisk_dist.kernels import Array

_CELL = ("model", "institution", "horizon", "level")
_PAIR = ("model", "rival", *_CELL[1:])
_RANKING = ("model", "horizon", "level", "crisis")
_UNITS = "as the model's target"

FORECASTS = {
    "forecast": Output((*_CELL, "time"), "forecast made on the date", _UNITS),
    "realized": Output((*_CELL, "time"), "outcome over the horizon", _UNITS, in_sample=True),
    "hit": Output((*_CELL, "time"), "1 if the outcome was beyond the forecast", in_sample=True),
    "status": status("model", "institution", "time", of="the forecast"),
}
TESTS = {
    "periods": Output(_CELL, "forecasts with an outcome"),
    "violations": Output(_CELL, "outcomes beyond the forecast"),
    "kupiec_lr": Output(_CELL, "likelihood ratio of unconditional coverage"),
    "kupiec_p": Output(_CELL, "chi-squared p-value of unconditional coverage"),
    "kupiec_exact_p": Output(_CELL, "exact p-value of unconditional coverage"),
    "independence_lr": Output(_CELL, "likelihood ratio of independent violations"),
    "christoffersen_lr": Output(_CELL, "likelihood ratio of coverage and independence"),
    "christoffersen_p": Output(_CELL, "chi-squared p-value of coverage and independence"),
    "christoffersen_exact_p": Output(_CELL, "exact p-value of coverage and independence"),
    "caviar_lr": Output(_CELL, "likelihood ratio of the CAViaR test"),
    "caviar_p": Output(_CELL, "chi-squared p-value of the CAViaR test"),
    "caviar_simulated_p": Output(_CELL, "simulated p-value of the CAViaR test"),
    "caviar_simulated_p_se": Output(_CELL, "Monte Carlo standard error of that p-value"),
    "loss": Output(_CELL, "mean quantile loss; for a forecast mean, squared error", _UNITS),
    "mean_error": Output(_CELL, "mean of the outcome less the forecast", _UNITS),
}
COMPARISONS = {
    "diebold_mariano": Output(_PAIR, "Diebold-Mariano statistic; negative if the model is better"),
    "diebold_mariano_p": Output(_PAIR, "two-sided p-value of equal loss"),
}
RANKINGS = {
    "rank_correlation": Output(_RANKING, "Spearman correlation of forecasts with crisis losses"),
    "rank_correlation_p": Output(_RANKING, "two-sided p-value of no rank correlation"),
    "ranked_firms": Output(_RANKING, "firms with a forecast and a crisis loss"),
}
OUTPUTS = FORECASTS | TESTS | COMPARISONS | RANKINGS


@dataclass(frozen=True)
class Record:
    """One model's blocks for some firms, in date order."""

    label: str
    kind: Kind
    target: str
    blocks: list[Block]

    def joined(self, name: str) -> Array:
        return np.concatenate([block[name] for block in self.blocks], axis=-1)


def evaluate(
    records: list[Record],
    firms: tuple[str, ...],
    overlaps: tuple[int, ...],
    levels: tuple[float, ...],
    draws: int,
    seed: int,
) -> Block:
    """Test each model and compare each pair. `overlaps` has an entry per horizon."""
    from sysrisk_dist.forecasts.coverage import coverage_tests  # SciPy is slow to import.
    from sysrisk_dist.forecasts.scores import diebold_mariano, losses

    sizes = {"institution": len(firms), "horizon": len(overlaps), "level": len(levels)}
    out = blank(TESTS | COMPARISONS, model=len(records), rival=len(records), **sizes)
    series = [[one.joined(name) for name in ("forecast", "realized", "hit")] for one in records]
    for cell in np.ndindex(*sizes.values()):
        firm, overlap, level = firms[cell[0]], overlaps[cell[1]], levels[cell[2]]
        scores = []
        for m, record in enumerate(records):
            forecast, realized, hit = (values[cell] for values in series[m])
            scores.append(losses(forecast, realized, level, record.kind))
            seen = np.isfinite(realized)
            found: dict[str, float] = {"periods": seen.sum()}
            if seen.any():
                found["loss"] = scores[m][seen].mean()
                found["mean_error"] = (realized - forecast)[seen].mean()
            if seen.any() and record.kind != "mean":
                random = stream(seed, f"backtest {record.label} {level}", label=firm)
                found |= coverage_tests(hit[seen], forecast[seen], 1.0 - level, draws, random)
            for name, value in found.items():
                out[name][m, *cell] = value
        for (a, one), (b, other) in itertools.combinations(enumerate(records), 2):
            # Parameters can change what is realised, and then losses cannot be compared.
            apart = (np.abs(series[a][1][cell] - series[b][1][cell]) > 0.0).any()
            if one.target and (one.target, one.kind) == (other.target, other.kind) and not apart:
                differences = scores[a] - scores[b]
                statistic, p = diebold_mariano(differences[np.isfinite(differences)], overlap)
                out["diebold_mariano"][[a, b], [b, a], *cell] = statistic, -statistic
                out["diebold_mariano_p"][[a, b], [b, a], *cell] = p
    return out


def rank(forecasts: list[list[Array]], returns: Array) -> Block:
    """Correlate each model's forecasts, in groups of firms, with the losses of one crisis."""
    from sysrisk_dist.forecasts.scores import rank_correlation

    loss = np.array([compound_loss(row) for row in returns])
    ahead = np.stack([np.concatenate(groups) for groups in forecasts])
    found = np.apply_along_axis(rank_correlation, 1, ahead, loss)
    return dict(zip(RANKINGS, found.swapaxes(0, 1), strict=True))
