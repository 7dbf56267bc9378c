"""All the observations of a hypothesis, as one table with a row for each."""

import copy
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from graywhale_spatial.dynamics.inputs import Builder
from graywhale_spatial.dynamics.model import Model
from graywhale_spatial.dynamics.run import Run
from graywhale_spatial.observations import (
    abundance,
    bycatch,
    calves,
    environment,
    immigration,
    mixing,
    rate_of_increase,
    strandings,
)
from graywhale_spatial.observations.errors import Errors, scoring_arrays
from graywhale_spatial.observations.kind import Prediction

KINDS: dict[str, ModuleType] = {
    "abundance": abundance,  # first, since it may be correlated
    "calves": calves,
    "mixing": mixing,
    "bycatch": bycatch,
    "immigration": immigration,
    "rate_of_increase": rate_of_increase,
    "environment": environment,
    "strandings": strandings,  # last, since it is counts
}
_COLUMNS = ["data_set", "kind", "first_year", "year", "observed", "sd", "area", "group"]


class Observations:
    """`frame` has a row for each observation, and the columns of a `Record` with `data_set`, `kind` and `used`.

    `names`, `errors` and `weights` go by data set. Rows and data sets are ordered for scoring, not as declared.
    """

    def __init__(self, model: Model) -> None:
        hypothesis = model.hypothesis
        declared = hypothesis.observations
        records = {name: each.records(hypothesis.number) for name, each in declared.items()}
        covariances = {name: each.covariance_of(records[name], hypothesis.number) for name, each in declared.items()}
        correlated = {name: bool(np.triu(matrix, 1).any()) for name, matrix in covariances.items()}
        self.names = sorted(declared, key=lambda name: (list(KINDS).index(declared[name].kind), not correlated[name]))
        self.weights = np.array([hypothesis.number(declared[name].weight) for name in self.names])
        self.kinds = tuple(dict.fromkeys(declared[name].kind for name in self.names))

        self.errors: list[Errors] = []
        rows: list[dict[str, Any]] = []
        for name in self.names:
            each, place = declared[name], slice(len(rows), len(rows) + len(records[name]))
            options = (each.on_logs, each.kind == "strandings", getattr(each, "relative", False), correlated[name])
            self.errors.append(Errors(place, covariances[name], *options))
            rows += [
                {"data_set": name, "kind": each.kind, **asdict(record), "sd": sd, "used": each.fitted}
                for record, sd in zip(records[name], np.sqrt(np.diag(covariances[name])), strict=True)
            ]
        numeric = {"first_year": int, "year": int, "observed": float, "sd": float, "used": bool}
        self.frame = pd.DataFrame(rows, columns=[*_COLUMNS, "used"]).astype(numeric)

        builder = Builder(hypothesis, model.slots, model.structure.bands)
        for kind in self.kinds:
            of_kind = [name for name in self.names if declared[name].kind == kind]
            KINDS[kind].declare(builder, [(declared[name], record) for name in of_kind for record in records[name]])
        self._design = {name: array for name, (_, array) in builder.variables.items()}

    def changed(
        self, *, observed: Any = None, used: Any = None, weights: Mapping[str, float] | None = None
    ) -> "Observations":
        """A copy with other values or another mask [observation], or other weights. It compiles nothing anew."""
        other = copy.copy(self)
        vars(other).pop("arrays", None)
        columns = {"observed": (observed, float), "used": (used, bool)}
        other.frame = self.frame.assign(
            **{name: np.asarray(*new) for name, new in columns.items() if new[0] is not None}
        )
        other.weights = np.array(
            [(weights or {}).get(*pair) for pair in zip(self.names, self.weights, strict=True)], float
        )
        return other

    @property
    def counted(self) -> np.ndarray:
        """Which observations move a fit: those that are used, and have weight [observation]."""
        return self.frame["used"].to_numpy() & (self.by_row(self.weights) > 0)

    @cached_property
    def arrays(self) -> dict[str, dict[str, np.ndarray]]:
        """What compiled code reads: the kinds' `design`, and the `scoring` of the data."""
        observed, used = self.frame["observed"].to_numpy(), self.frame["used"].to_numpy()
        return {"design": self._design, "scoring": scoring_arrays(self.errors, observed, used, self.weights)}

    def by_row(self, by_set: np.ndarray) -> np.ndarray:
        """[data set, ...] to [observation, ...]."""
        return np.repeat(by_set, [len(each.covariance) for each in self.errors], axis=0)

    def simulate(self, mean: np.ndarray, spread: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """New observations [observation, draw] about predictions that include any relative series' scale."""
        parts = [each.simulate(mean[each.rows], spread[each.rows], random) for each in self.errors]
        return np.concatenate([mean[:0], *parts])

    def residuals(self, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Standardised, decorrelated residuals [observation] about one set of predictions."""
        columns = (self.frame["observed"].to_numpy(), mean, spread, self.frame["used"].to_numpy())
        return np.concatenate([mean[:0], *(each.residuals(*(c[each.rows] for c in columns)) for each in self.errors)])

    def total_sd(self, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Each observation's SD with its additional variance [observation], about one set of predictions."""
        return np.concatenate([mean[:0], *(each.sd(mean[each.rows], spread[each.rows]) for each in self.errors)])


def records_for(kinds: tuple[str, ...]) -> set[str]:
    return {record for kind in kinds for record in KINDS[kind].RECORDS}


def predict(run: Run, kinds: tuple[str, ...]) -> Prediction:
    """For every row of the table."""
    none = jnp.zeros((0, run.given.shape[-1]))
    parts = [Prediction(none, none), *(KINDS[kind].predict(run) for kind in kinds)]
    return Prediction(*(jnp.concatenate(column) for column in zip(*parts, strict=True)))
