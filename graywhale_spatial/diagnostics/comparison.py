"""Fits side by side, ranked only where they were fitted to the same data."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from graywhale_spatial.diagnostics import averaging, criteria, differences, fit_warnings, prior_widths, status
from graywhale_spatial.diagnostics.criteria import CLEAR_WEIGHT
from graywhale_spatial.diagnostics.refitting import refitter_of
from graywhale_spatial.diagnostics.result import Diagnostic, concluded, require_fitted
from graywhale_spatial.results import shared_data
from graywhale_spatial.results.fit import Fit, labelled, observations_of
from graywhale_spatial.results.fitting import fit_likelihood
from graywhale_spatial.runtime.errors import InputError
from graywhale_spatial.runtime.words import some

_STRENGTHS = ((150, "very strong"), (20, "strong"), (3, "positive"), (1, "barely worth mentioning"))  # Kass & Raftery


class BayesFactor(NamedTuple):
    """Above 1, `factor` favours the first fit. `log_error` is the Monte Carlo standard error of its natural `log`."""

    factor: float
    log: float
    log_error: float
    reading: str


def bayes_factor(one: Fit, other: Fit) -> BayesFactor:
    """The evidence for one Bayesian fit over that for another. Fits to unlike data are refused.

    Parameters
    ----------
    one, other : Fit
        Two fits by SIR or NUTS to the same observations, errors, weights and relative series.

    Returns
    -------
    BayesFactor
        `factor`, which favours `one` if it is above 1; its natural `log`; that log's Monte Carlo `log_error`; and a
        `reading` in words, which says what it rests on.

    Examples
    --------
    >>> other = gw.fit(gw.load(fit.hypothesis, changes={"start": 0.9}, name="nearly-full"), method="sir")
    >>> gw.bayes_factor(posterior, other).factor > 1
    True
    """
    fits = named([one, other])
    for name, fit in fits.items():
        if "log_evidence" not in fit.statistics:
            raise InputError(f"{name} was fitted by '{fit.method}', and has no evidence; fit it by 'sir' or 'nuts'")
    if not shared_data.same_data([one, other]):
        differing = shared_data.unshared([one, other], list(fits), shared_data.shared_rows([one, other]))
        raise InputError(
            f"a Bayes factor needs the same observations, errors, weights and relative series, and these fits differ "
            f"in {_places(differing)}; refit them on what they share, with compare(fits, shared=True)"
        )
    log = one.statistics["log_evidence"] - other.statistics["log_evidence"]
    error = float(np.hypot(one.statistics["log_evidence_error"], other.statistics["log_evidence_error"]))
    favoured, against = fits if log >= 0 else reversed(fits)
    odds = np.exp(min(abs(log), 700))
    strength = next(words for least, words in _STRENGTHS if odds >= least)
    reading = f"The data favour {favoured} over {against} by {odds:.3g} to 1, which is {strength}."
    caveats = [
        *_unconverged(fits),
        *differences.scrutinise(fits, criteria.EVIDENCE).warnings,
        *fit_warnings.serious(fits, fits),
        prior_widths.reading(prior_widths.prior_widths(fits), favoured),
    ]
    return BayesFactor(float(np.exp(min(log, 700))), log, error, " ".join([reading, *caveats]))


def compare(fits: Iterable[Fit], *, shared: bool = False, by: str | None = None) -> Diagnostic:
    """Rank fits, say what the ranking rests on, and average their results.

    Best fits are ranked by AIC, with AICc beside it; SIR fits by evidence, with equal prior odds; and
    NUTS fits, with any SIR fits among them, by leave-one-out cross-validation. Fits to unlike data are never ranked.

    It is flagged if they cannot be ranked, if one has not converged, or if one with a tenth of the weight has a serious
    warning. So it is if a few observations decide a difference, or that comes from predictions made by construction,
    from stand-ins or from badly fitted data.

    Parameters
    ----------
    fits : iterable of Fit
        Two or more.
    shared : bool, default False
        Whether first to refit them on the observations that they all have.
    by : {"evidence", "loo"}, optional
        What to rank Bayesian fits by, in place of the above.

    Returns
    -------
    Diagnostic
        Its `table` is the ranking. `tables` also has "warnings", "status", "data_sets" and "trajectories". If they are
        ranked, it has "differences" by data set, "observation_differences", "averaged_status", "averaged" for every
        parameter and derived number, and for evidence "prior_widths". `fits` are those compared.

    Examples
    --------
    >>> other = gw.fit(gw.load(fit.hypothesis, changes={"start": 0.9}, name="nearly-full"))
    >>> ranking = gw.compare([fit, other]).table
    >>> round(float(ranking["weight"].sum()), 6)
    1.0
    """
    given = named(fits)
    _require_basis(given, by)
    rows = shared_data.shared_rows(list(given.values()))
    differing = shared_data.unshared(list(given.values()), list(given), rows)
    readings = shared_data.read_differently(list(given.values()), list(given), rows)
    if shared and not rows.size:
        raise InputError("these fits share no observation, so there is nothing to refit them on")
    refitted = set(differing["hypothesis"]) if shared else set()
    compared = {
        name: _on_rows(fit, own) if name in refitted else fit
        for (name, fit), own in zip(given.items(), rows, strict=True)
    }
    obstacle = _obstacle(compared, differing if not shared else differing[:0], rows.shape[1])
    basis = None if obstacle else criteria.basis_of(compared.values(), by)
    year = status.last_common_year(compared)
    ranking = _ranking(compared, basis, rows)
    tables = {"ranking": ranking, "status": status.trajectories(compared, year)}
    warnings = [obstacle] if obstacle else []
    warnings += _unconverged(compared)
    remarks = []
    verdict = ""
    if basis:
        scrutiny = differences.scrutinise(compared, basis)
        ranking["rests_on"] = list(scrutiny.rests_on.values())
        averaged = averaging.averaged(compared, dict(zip(compared, ranking["weight"], strict=True)))
        now = averaged[averaged["quantity"].isin(status.COMPARED) & averaged["year"].isin([year])]
        tables |= {"averaged_status": now.reset_index(drop=True), "averaged": averaged, **scrutiny.tables}
        warnings += scrutiny.warnings
        verdict = _verdict(ranking, basis, has_warnings=bool(warnings))
    if basis == criteria.EVIDENCE:
        tables["prior_widths"] = prior_widths.prior_widths(compared)
        remarks.append(prior_widths.reading(tables["prior_widths"], ranking["hypothesis"][ranking["delta"].idxmin()]))
    # That a rejected hypothesis misfits is the reason for rejecting it, and no warning about the ranking.
    supported = ranking["hypothesis"][~(ranking["weight"] < 1 - CLEAR_WEIGHT)]
    if fit_warnings.serious(compared, supported):
        warnings += fit_warnings.serious(compared, compared)
    else:
        remarks += fit_warnings.serious(compared, compared)
    tables |= {
        "warnings": fit_warnings.table(compared),
        "data_sets": _data_sets(compared, rows),
        "unshared_observations": differing,
        "read_differently": readings,
        "trajectories": status.trajectories(compared),
    }
    if refitted:
        remarks.append(f"This is on the {rows.shape[1]} shared observations, leaving out {_places(differing)}.")
    if len(readings):
        remarks.append(
            f"The hypotheses read {some(readings['data_set'])} as being of different groups or areas. The numbers "
            "observed are the same, so that is part of what each hypothesis claims, and no bar to ranking."
        )
    if not obstacle and any(not fit.data_sets["weight"].isin([0, 1]).all() for fit in compared.values()):
        remarks.append("The data sets are weighted, so the ranking is only a guide.")
    if basis == criteria.AIC and any(fit.hypothesis.penalties for fit in compared.values()):
        remarks.append("AIC leaves out the declared penalties, though they shape the fits, so it is only a guide.")
    return concluded(
        "compare",
        warnings,
        verdict,
        tables,
        [None] * len(refitted),
        remarks=[verdict, *remarks] if warnings else remarks,
        fits=list(compared.values()),
    )


def _require_basis(fits: dict[str, Fit], by: str | None) -> None:
    if by not in (None, "evidence", "loo"):
        raise InputError(f"cannot rank by {by!r}; choose 'evidence' or 'loo'")
    for name, fit in fits.items():
        if by and (fit._is_best or (by == "evidence" and "log_evidence" not in fit.statistics)):
            raise InputError(
                f"{name} has no {by.replace('loo', 'LOO')}; fit it by 'sir' or 'nuts', and see its warnings"
            )


def named(fits: Iterable[Fit]) -> dict[str, Fit]:
    """Two or more fits by name. A name that repeats gets a number."""
    given = [fits] if isinstance(fits, Fit) else list(fits)
    for fit in given:
        require_fitted(fit)
    if len(given) < 2:
        raise InputError("give at least two fits to compare")
    return labelled(given)


def _on_rows(fit: Fit, rows: np.ndarray) -> Fit:
    """A new fit to only these observations, as thorough as the first."""
    likelihood = refitter_of(fit).likelihood.with_observations(used=shared_data.mask_of(fit, rows))
    options = fit._method.options_like(fit.statistics, fit.draws.sizes)
    return fit_likelihood(likelihood, fit._method, seed=fit.seed, **options)


def _places(differing: pd.DataFrame) -> str:
    owners = differing.groupby("data_set", sort=False)["hypothesis"].unique()
    return some(f"{data_set} (in {some(names, 2)})" for data_set, names in owners.items())


def _unconverged(fits: dict[str, Fit]) -> list[str]:
    names = [name for name, fit in fits.items() if fit.verdict == "not converged"]
    return [f"{some(names)} did not converge, so this comparison may be wrong; fit again first."] if names else []


def _obstacle(fits: dict[str, Fit], differing: pd.DataFrame, shared: int) -> str:
    """Why they cannot be ranked, if they cannot."""
    if len(differing):
        offer = f"Refit them on the {shared} observations that they share, with --shared (in Python, shared=True)."
        return f"These fits are to unlike data, so they are not ranked. They differ in {_places(differing)}. " + (
            offer if shared else "They share no observation."
        )
    if not criteria.basis_of(fits.values()):
        return (
            "These fits are not ranked: that needs all of them by 'ml', or all by 'sir' or 'nuts'. Fits by 'laplace' "
            "or by 'mode' can join those by 'ml', but not each other."
        )
    return ""


def _ranking(fits: dict[str, Fit], basis: str | None, rows: np.ndarray) -> pd.DataFrame:
    """The ranking table. `delta` is the criterion above the best. What would invite a false ranking is blank."""
    table = pd.DataFrame(
        {
            "hypothesis": list(fits),
            "method": [fit.method for fit in fits.values()],
            "verdict": [fit.verdict for fit in fits.values()],
            "data": shared_data.data_letters(list(fits.values())),
            "observations": [observations_of(fit)["counted"].sum() for fit in fits.values()],
        }
    )
    for name in ("parameters", "objective", "aic", "log_evidence", "log_evidence_error"):
        table[name] = [
            fit.statistics.get(name, np.nan) if basis or name == "parameters" else np.nan for fit in fits.values()
        ]
    values = np.array([criteria.criterion(fit, basis) for fit in fits.values()])
    corrected = np.array([criteria.aicc(fit) if basis == criteria.AIC else np.nan for fit in fits.values()])
    table = table.assign(
        delta=values - values.min(),
        weight=special.softmax(-values / 2),
        aicc=corrected,
        aicc_weight=special.softmax(-corrected / 2),
    )
    return table.assign(**criteria.loo_statistics(list(fits.values()), rows)) if basis == criteria.LOO else table


def _verdict(ranking: pd.DataFrame, basis: str, *, has_warnings: bool) -> str:
    """The ranking in words. It is called clear only if there is no warning, and AICc agrees where it applies."""
    best, second = ranking.sort_values("delta", kind="stable").iloc[:2].itertuples()
    weights = f"{best.hypothesis} has weight {best.weight:.2f}, and {second.hypothesis} {second.weight:.2f}"
    if basis == criteria.LOO:
        weights += f" (they differ by {second.delta:.1f}, with standard error {second.delta_error:.1f})"
    elif basis == criteria.AIC and np.isnan(best.aicc_weight):
        return f"By AIC, {weights}. But there are too few observations for AICc, and so for AIC to be trusted."
    elif basis == criteria.AIC:
        weights += f" (by AICc, {best.aicc_weight:.2f} and {second.aicc_weight:.2f})"
    if not criteria.is_clear(best.weight, best.aicc_weight):
        advice = "Carry more than one forward."
        return f"By {basis}, the data do not clearly choose among these hypotheses: {weights}. {advice}"
    if has_warnings:
        return f"By {basis}, {weights}; but do not drop a hypothesis on that alone."
    return f"By {basis}, the data clearly favour one of these hypotheses: {weights}."


def _data_sets(fits: dict[str, Fit], rows: np.ndarray) -> pd.DataFrame:
    """Each fit's log-likelihood by data set. One is `shared` if all its fitted observations are in every fit."""
    parts = []
    for (name, fit), own in zip(fits.items(), rows, strict=True):
        observations = observations_of(fit)
        apart = observations["data_set"][observations["counted"] & ~shared_data.mask_of(fit, own)]
        table = fit.data_sets.assign(log_likelihood=criteria.comparable_log_likelihoods(fit)).reset_index()
        table = table.assign(hypothesis=name, shared=~table["data_set"].isin(apart))
        parts.append(table[(table["observations"] > 0) & (table["weight"] > 0)])
    return pd.concat(parts, ignore_index=True)[
        ["hypothesis", "data_set", "observations", "weight", "log_likelihood", "shared"]
    ]
