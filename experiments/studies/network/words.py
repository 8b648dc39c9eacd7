"""A network in words."""

import numpy as np

from experiments.results import Results
from experiments.showing import text

from .study import NetworkStudyRecord


def summarise(results: Results[NetworkStudyRecord]) -> str:
    found = results.record["findings"]
    about = "about " * found["clustering_is_estimated"]
    rows = [
        ("people", f"{found['nodes']:,}" + ", two-sex" * found["two_sex"]),
        ("edges", f"{found['edges']:,}"),
        (
            "partners",
            f"mean {found['mean_degree']:.4g}, median {found['median_degree']:g}, at most {found['max_degree']:,}",
        ),
        ("with no partner", f"{found['isolated']:,}"),
        ("components", f"{found['components']:,}; the largest has {found['largest_component']:,} people"),
        (
            "clustering",
            f"{about}{found['clustering']:.4g} (mean over people), {about}{found['transitivity']:.4g} (transitivity)",
        ),
        (
            "threshold factor",
            f"{found['threshold_factor']:.4g}: with fast turnover, per edge, R0 is multiplied by this",
        ),
        ("excess degree", f"{found['excess_degree']:.4g}: on a static tree, times the chance that an edge transmits"),
    ]
    degrees = results.tables["degrees"]
    low = degrees["degree"].where(degrees["degree"] < 8, 2 ** np.log2(degrees["degree"].clip(1)).astype(int))
    bands = [(f"{k}" if k < 8 else f"{k}-{2 * k - 1}", int(n)) for k, n in degrees["people"].groupby(low).sum().items()]
    return text.paragraphs(
        text.table((results.record["network"]["name"], ""), rows), text.table(("partners", "people"), bands)
    )
