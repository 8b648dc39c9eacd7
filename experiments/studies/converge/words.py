"""Convergence in words."""

import numpy as np
import pandas as pd

from experiments.results import Results
from experiments.showing import text
from experiments.showing.describe import contact_words
from experiments.showing.theories import theory_names

from .study import ConvergeRecord


def slope(table: pd.DataFrame) -> tuple[float, float]:
    """Fit the slope of log run_error on log population, and return it with its standard error."""
    weights = table["run_error"] / table["run_error_se"]
    fit, covariance = np.polyfit(np.log(table["population"]), np.log(table["run_error"]), 1, w=weights, cov="unscaled")
    return float(fit[0]), float(np.sqrt(covariance[0, 0]))


def title(results: Results[ConvergeRecord]) -> str:
    options = results.record["options"]
    return f"{results.model.name}: {contact_words(options)}, {options['replicates']:,} runs at each size"


def summarise(results: Results[ConvergeRecord]) -> str:
    table = results.tables["convergence"]
    columns = {"population": "population", "run_error": "one run", "mean_error": "mean"}
    columns |= {"mean_noise": "mean, by chance alone"}
    verdict = []
    if "network_run_error" not in table and (table["run_error_se"] > 0).all():
        power, error = slope(table)
        verdict.append(
            f"One run's gap goes as N^{power:.3f} (standard error {error:.3f}); in the limit, theory says -0.5."
        )
    if on_graph := results.record["options"]["network"] != "complete":
        verdict.append("The ODE takes no account of the network, so the gap to it need not fall to zero.")
    if "network_run_error" in table and table["network_run_error"].notna().any():
        columns |= {"network_run_error": "network ODE: one run", "network_mean_error": "mean"}
        verdict.append("The network ODE is an approximation, so the gap to it may level off too.")
    ode = theory_names(results.model, on_graph=on_graph)["ode"]
    return text.paragraphs(
        f"{title(results)}, seed {results.record['seed']}\n"
        f"RMS gap to the {ode}, as a share of the starting population:",
        text.table(list(columns.values()), table[list(columns)].itertuples(index=False), 3),
        "\n".join([*verdict, *results.record.get("cautions", ())]),
    )
