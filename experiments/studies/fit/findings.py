"""What a fit found, as its record holds it."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ode_reference.analysis.threshold import r0_or_none
from ode_reference.arrays import Floats
from ode_reference.errors import held_notes, note
from ode_reference.extinction.contact_rates import NoGraphTheory
from ode_reference.extinction.network_threshold import network_r0, threshold_remark

from . import doubts
from .likelihood import Likelihood
from .mixing import NOTABLE
from .profiles import Profiles
from .record import Findings, PosteriorFindings, PosteriorMode, Rival
from .sampling import Draws
from .search import Point


def findings_of(likelihood: Likelihood, maxima: list[Point], profiles: Profiles, draws: Draws | None) -> Findings:
    findings, contacts = _of_best_fit(likelihood, maxima, profiles), likelihood.contacts
    others = draws.positions if draws else profiles.positions
    if findings["r0"] is not None and (r0s := _r0s(likelihood, others)) is not None:
        low, high = np.quantile(r0s, [0.025, 0.975] if draws else [0, 1])
        findings["r0_interval"] = low, high
    if findings["r0"] and contacts.network is not None and not contacts.ignored:
        with suppress(NoGraphTheory):
            fitted = likelihood.model_at(profiles.best.position)
            findings["network_r0"] = network_r0(fitted, contacts.structure)
            if remark := threshold_remark(fitted):
                note(remark)
    if draws:
        findings["posterior"] = _of_draws(likelihood, draws)
        findings["doubts"] += doubts.of_chain(draws.verdict, len(others))
    return findings


def _of_best_fit(likelihood: Likelihood, maxima: list[Point], profiles: Profiles) -> Findings:
    best, unknowns = profiles.best, likelihood.unknowns
    means = likelihood.means(best.position)
    fitted = list(zip(likelihood.series, means, strict=True))
    pieces = {
        unknown.name: [(unknown.value(low), unknown.value(high)) for low, high in ends]
        for unknown, ends in zip(unknowns, profiles.pieces, strict=True)
    }
    return Findings(
        estimates=likelihood.values(best.position),
        intervals={name: (spans[0][0], spans[-1][1]) for name, spans in pieces.items()},
        separate_intervals={name: spans for name, spans in pieces.items() if len(spans) > 1},
        rivals=[
            Rival(estimates=likelihood.values(rival.position), log_likelihood=rival.log_likelihood)
            for rival in profiles.rivals
        ],
        log_likelihood=best.log_likelihood,
        sum_of_squares=sum(float(((series.seen - mean) ** 2).sum()) for series, mean in fitted),
        observations=likelihood.observations,
        noise={series.column: float(series.spread(mean)) for series, mean in fitted if series.estimates_spread},
        r0=r0_or_none(likelihood.model_at(best.position)),
        r0_interval=None,
        unidentified=[name for name, reached in zip(pieces, profiles.at_bounds, strict=True) if any(reached)],
        doubts=[
            *doubts.of_unknowns(likelihood, profiles),
            *doubts.of_pairs(likelihood, best),
            *doubts.of_starts(likelihood, maxima, profiles),
            *doubts.of_residuals(likelihood, means),
            *doubts.of_chance(likelihood, best),
        ],
        posterior=None,
    )


def _r0s(likelihood: Likelihood, positions: Floats) -> Floats | None:
    """Return R0 at each position, or None if any of them has no R0."""
    with held_notes():
        found = [r0_or_none(likelihood.model_at(position)) for position in positions[:2000]]
    return None if None in found else np.array(found)


def _of_draws(likelihood: Likelihood, draws: Draws) -> PosteriorFindings:
    values = pd.DataFrame(list(map(likelihood.values, draws.positions)))
    modes = [
        PosteriorMode(values=likelihood.values(top), share=float(share))
        for top, share, expected in zip(draws.modes.tops, draws.shares, draws.modes.shares, strict=True)
        if max(share, expected) >= NOTABLE
    ]
    return PosteriorFindings(
        medians=values.median().to_dict(),
        intervals={name: (values[name].quantile(0.025), values[name].quantile(0.975)) for name in values},
        chain=draws.verdict,
        modes=sorted(modes, key=lambda mode: -mode["share"]),
    )
