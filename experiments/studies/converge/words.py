"""Convergence in words."""

import numpy as np
import pandas as pd

from experiments.results import Results
from experiments.showing import text
from experiments.showing.describe import contact_words

from .study import ConvergeRecord


def slope(table: pd.DataFrame) -> tuple[float, float]:
    """Of log run_error on log population, with its standard error."""
    weights = table["run_error"] / table["run_error_se"]
    fit, covariance = np.polyfit(np.log(table["population"]), np.log(table["run_error"]), 1, w=weights, cov="unscaled")
    return float(fit[0]), float(np.sqrt(covariance[0, 0]))


def title(results: Results[ConvergeRecord]) -> str:
    options = results.record["options"]
    return f"{results.model.name}: {contact_words(options)}, {options['replicates']:,} runs at each size"


def summarise(results: Results[ConvergeRecord]) -> str:
    table = results.tables["convergence"]
    rows = table[["population", "run_error", "mean_error", "mean_noise"]].itertuples(index=False)
    verdict = ""
    if (table["run_error_se"] > 0).all():
        verdict = "One run's gap goes as N^{:.3f} (standard error {:.3f}); in the limit, theory says -0.5.".format(
            *slope(table)
        )
    if results.record["options"]["network"] != "complete":
        verdict += "\nOn a sparse graph a gap remains at any size: the ODE mixes everybody."
    return text.paragraphs(
        f"{title(results)}, seed {results.record['seed']}\nRMS gap to the ODE, as a share of the starting population:",
        text.table(("population", "one run", "mean", "mean, by chance alone"), rows, 3),
        verdict,
    )
