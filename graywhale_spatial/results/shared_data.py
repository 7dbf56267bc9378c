"""Which observations several fits share, judged from the numbers and never from their names.

A likelihood is a density of the observed numbers. So two observations are the same if they agree in kind, years,
value, stated error and weight, and in their correlation with the other shared ones. The area or group that a hypothesis
reads a number as, and the distribution that it gives it, are part of its prediction: hypotheses may differ there and
still be compared. Evidence also needs the same relative series, since the prior on a scale is improper.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from string import ascii_uppercase

import numpy as np
import pandas as pd
from scipy import sparse

from graywhale_spatial.components.observation import Observation, Record
from graywhale_spatial.results.fit import Fit, observations_of, remembered
from graywhale_spatial.runtime.namespaces import TINY

_ROUNDING = 1e-9
_TIE_BREAKERS = (("area", "group", "data_set"), ("area", "group"), ("area",), ("group",), ())


def shared_rows(fits: Sequence[Fit]) -> np.ndarray:
    """Where each fit holds each observation that all were fitted to [fit, shared observation]."""
    matches = [_matched(fits[0], each) for each in fits]
    common = [row for row in sorted(matches[0]) if all(row in each for each in matches)]
    rows = np.array([[each[row] for row in common] for each in matches], dtype=int)
    for_evidence = all(not each._is_best for each in fits)
    is_alike = np.ones(len(common), bool)
    for fit, own in zip(fits[1:], rows[1:], strict=True):
        gaps = (_correlations(fit, own) - _correlations(fits[0], rows[0])).tocoo()
        is_alike[gaps.row[abs(gaps.data) > _ROUNDING]] = False
        if for_evidence:
            is_alike &= _have_same_companions(_scales(fit)[own], _scales(fits[0])[rows[0]])
    return rows[:, is_alike]


def same_data(fits: Sequence[Fit]) -> bool:
    shared = shared_rows(fits).shape[1]
    return all(len(_records(each)) == shared for each in fits)


def aics_compare(fits: Iterable[Fit]) -> bool:
    """A mode's AIC is of new data in the same years, and Laplace's of new deviations too, so the two do not compare."""
    return len({fit.method for fit in fits if fit._method.penalises_by_priors or fit.hypothesis.random_effects}) < 2


def data_letters(fits: Sequence[Fit]) -> list[str]:
    """A label for each fit, equal for those with the same data: A, B, ..."""
    firsts: list[Fit] = []
    labels = []
    for fit in fits:
        number = next((index for index, first in enumerate(firsts) if same_data([first, fit])), len(firsts))
        if number == len(firsts):
            firsts += [fit]
        labels.append(ascii_uppercase[number % 26] + str(number // 26 or ""))
    return labels


def unshared(fits: Sequence[Fit], names: Sequence[str], rows: np.ndarray) -> pd.DataFrame:
    """The fitted observations that some other fit lacks, or has with another value, error, weight or scale."""
    columns = ["hypothesis", "data_set", "year", "area", "group", "observed", "sd"]
    frames = [
        each[each["counted"] & ~each.index.isin(own)].assign(hypothesis=name)[columns]
        for each, name, own in zip(map(observations_of, fits), names, rows, strict=True)
    ]
    return pd.concat(frames, ignore_index=True)


def read_differently(fits: Sequence[Fit], names: Sequence[str], rows: np.ndarray) -> pd.DataFrame:
    """The shared observations that the hypotheses take to be of different areas or groups."""
    frames = [fit.residuals.iloc[own].reset_index(drop=True) for fit, own in zip(fits, rows, strict=True)]
    places = np.array([each[["area", "group"]].to_numpy() for each in frames])
    differs = (places != places[0]).any((0, 2))
    columns = ["hypothesis", "data_set", "year", "observed", "area", "group"]
    parts = [each[differs].assign(hypothesis=name)[columns] for each, name in zip(frames, names, strict=True)]
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def mask_of(fit: Fit, rows: np.ndarray) -> np.ndarray:
    return np.isin(np.arange(len(fit.residuals)), rows)


def _records(fit: Fit) -> dict[int, dict[str, object]]:
    """The counted observations by row, each with a `key` of its numbers."""

    def keyed() -> dict[int, dict[str, object]]:
        frame = observations_of(fit)
        frame["stated"] = [record.sd for _, records in _declared(fit) for record in records]
        frame = frame.query("counted")
        numbers = frame[["first_year", "year", "observed", "stated", "weight"]].to_numpy(dtype=float) + 0.0
        on_logs = frame["data_set"].map(fit.data_sets["compared_on_logs"]).map(str)
        labels = frame["kind"] + on_logs + frame.get("given", "")
        keys = [(label, *(f"{each:.10g}" for each in row)) for label, row in zip(labels, numbers, strict=True)]
        return frame.assign(key=keys).to_dict("index")

    return remembered(fit, "records", keyed)


def _declared(fit: Fit) -> list[tuple[Observation, list[Record]]]:
    """Each data set with its records, in the order of the residuals."""
    data_sets = [fit.hypothesis.observations[name] for name in fit.data_sets.index]
    return [(each, each.records_in(fit.hypothesis)) for each in data_sets]


def _matched(one: Fit, other: Fit) -> dict[int, int]:
    """The other's row for each of one's that it has. Labels only break ties between identical numbers."""
    ours, theirs = _records(one), _records(other)
    found: dict[int, int] = {}
    for labels in _TIE_BREAKERS:
        waiting = defaultdict(list)
        taken = set(found.values())
        for row in sorted(theirs.keys() - taken):
            waiting[tuple(theirs[row][each] for each in ("key", *labels))].append(row)
        for row in sorted(ours.keys() - found.keys()):
            if candidates := waiting[tuple(ours[row][each] for each in ("key", *labels))]:
                found[row] = candidates.pop(0)
    return found


def _correlations(fit: Fit, rows: np.ndarray) -> sparse.csr_array:
    """The stated correlation between each two of these observations [row, row], with 0 on the diagonal."""

    def block(data_set: Observation, records: list[Record]) -> sparse.csr_array:
        if (covariance := data_set.covariance_of(records, fit.hypothesis.number)) is None:
            return sparse.csr_array((len(records), len(records)))
        sd = np.sqrt(np.diag(covariance))
        upper = np.triu(covariance, 1) / np.maximum(np.outer(sd, sd), TINY)
        return sparse.csr_array(upper + upper.T)

    def whole() -> sparse.csr_array:
        blocks = [block(*each) for each in _declared(fit)]
        return sparse.block_diag([sparse.csr_array((0, 0)), *blocks], "csr")

    return remembered(fit, "correlations", whole)[rows][:, rows]


def _scales(fit: Fit) -> np.ndarray:
    """Which unknown scale each observation has, counting from 1; or 0 if it has none."""
    declared = enumerate(_declared(fit), 1)
    return np.array([number * each.is_relative for number, (each, records) in declared for _ in records], int)


def _have_same_companions(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether each observation shares its scale with the same others under both numberings, or has none in both."""
    _, pair, pair_sizes = np.unique([one, other], axis=1, return_inverse=True, return_counts=True)
    in_both = pair_sizes[pair.ravel()]
    is_same_set = (np.bincount(one)[one] == in_both) & (np.bincount(other)[other] == in_both)
    return np.where((one == 0) | (other == 0), one == other, is_same_set)
