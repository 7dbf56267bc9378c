"""All the observations of a hypothesis, as one table with a row for each."""

import copy
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import groupby
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from graywhale_spatial.backend.kernels.kernel import Fixed
from graywhale_spatial.components.component import Input
from graywhale_spatial.components.distributions.distribution import Distribution
from graywhale_spatial.components.distributions.normal import Covariance
from graywhale_spatial.components.observation import Observation, Record
from graywhale_spatial.declarations import kinds
from graywhale_spatial.engine import binding
from graywhale_spatial.engine.binding import StaticDescription
from graywhale_spatial.engine.inputs import Builder
from graywhale_spatial.engine.prediction import DataBlock, Prediction
from graywhale_spatial.hypothesis.declaration import Hypothesis

_SIMULATED_AT_ONCE = 2_000_000
_NUMBERS = {"first_year": int, "year": int, "observed": float, "sd": float}


class DataSet(NamedTuple):
    """`rows` are its observations among all, and `within` among those of its block."""

    rows: slice
    block: int
    within: slice
    covariance: np.ndarray | None  # unless it is diagonal
    relative: bool


class _Declared:
    """A data set with what is worked out from its declaration."""

    def __init__(self, hypothesis: Hypothesis, name: str, data_set: Observation) -> None:
        self.name, self.data_set, cls = name, data_set, type(data_set)
        self.records = data_set.records_in(hypothesis)
        self.implied = data_set.implied_rows(hypothesis) or [False] * len(self.records)
        matrix = data_set.covariance_of(self.records, hypothesis.number)
        self.sd = data_set.stated_sds(self.records) if matrix is None else np.sqrt(np.diag(matrix))
        self.covariance = matrix if matrix is not None and np.triu(matrix, 1).any() else None
        with binding.blaming("inputs", cls):
            inputs = data_set.inputs(hypothesis, hypothesis.year_range)
        self.settings, self.arrays = binding.split(cls, inputs)
        self.columns, self.column_arrays = binding.split(cls, _columns(hypothesis, data_set, self.records, self.sd))
        built_in = [each for each in kinds.classes(Observation) if not kinds.is_user_defined(each)]
        self.place = (built_in.index(cls) if cls in built_in else len(built_in), self.covariance is None)
        self.joins = data_set.is_predicted_with_others and self.covariance is None

    @property
    def likeness(self) -> Any:
        """What data sets must share to be predicted together."""
        shapes = [(each.values.shape["row" in each.dims[:1] :], each.values.dtype) for each in self.arrays.values()]
        return (
            (StaticDescription(type(self.data_set), "", self.settings), list(self.columns), shapes)
            if self.joins
            else self.name
        )


class Observations:
    """`frame` has a row for each observation, and the columns of a `Record` with `data_set`, `kind` and `used`.

    `names`, `data_sets` and `weights` go by data set. These are ordered by kind, not as they were declared.
    """

    def __init__(self, builder: Builder) -> None:
        hypothesis = builder.hypothesis
        declared = sorted(
            (_Declared(hypothesis, *each) for each in hypothesis.observations.items()), key=lambda d: d.place
        )
        self.names = [each.name for each in declared]
        self.weights = np.array([hypothesis.number(each.data_set.weight) for each in declared])
        self.frame = _frame(declared)
        self.data_sets: list[DataSet] = []
        self.blocks: tuple[DataBlock, ...] = ()
        for index, (_, alike) in enumerate(groupby(declared, lambda each: each.likeness)):
            members, first = list(alike), self.data_sets[-1].rows.stop if self.data_sets else 0
            self.blocks += (_declare(builder, f"observations.{index}.", members),)
            ends = np.cumsum([0, *(len(each.records) for each in members)]).tolist()
            for each, low, high in zip(members, ends, ends[1:], strict=False):
                places = (slice(first + low, first + high), index, slice(low, high))
                self.data_sets.append(DataSet(*places, each.covariance, each.data_set.is_relative))

    def changed(
        self, *, observed: Any = None, used: Any = None, weights: Mapping[str, float] | None = None
    ) -> "Observations":
        """A copy with other values or another mask [observation], or other weights. It compiles nothing anew."""
        other = copy.copy(self)
        for cached in ("arrays", "fixed", "counted"):
            vars(other).pop(cached, None)
        columns = {"observed": (observed, float), "used": (used, bool)}
        other.frame = self.frame.assign(
            **{name: np.asarray(*new) for name, new in columns.items() if new[0] is not None}
        )
        other.weights = np.array(
            [(weights or {}).get(*pair) for pair in zip(self.names, self.weights, strict=True)], float
        )
        return other

    @cached_property
    def counted(self) -> np.ndarray:
        """Which observations move a fit: those that are used, and have weight [observation]."""
        return self.frame["used"].to_numpy() & (self.by_row(self.weights) > 0)

    def scales(self, among: np.ndarray) -> int:
        """The number of relative series with any of these observations [observation]. Each counts as a parameter."""
        return sum(bool(each.relative and among[each.rows].any()) for each in self.data_sets)

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The data as compiled code reads them. Unused observations are masked, so the shapes never change."""
        observed, used, blocks = self.frame["observed"].to_numpy(), self.frame["used"].to_numpy(), []
        for _, alike in groupby(self.data_sets, lambda each: each.block):
            members = list(alike)
            rows, matrix = slice(members[0].rows.start, members[-1].rows.stop), members[0].covariance
            blocks.append(
                (observed[rows, None], used[rows, None], None if matrix is None else Covariance.of(matrix, used[rows]))
            )
        relative = np.array([each.relative and used[each.rows].any() for each in self.data_sets], float)
        return {
            "blocks": blocks,
            "member": self.by_row(np.arange(len(self.names), dtype=np.int32)),
            "relative": relative[:, None] if any(each.relative for each in self.data_sets) else None,
            "weight": self.weights[:, None],
        }

    @cached_property
    def fixed(self) -> Fixed:
        """The `arrays`, as a kernel takes them."""
        return Fixed.of(self.arrays)

    def by_row(self, by_set: np.ndarray) -> np.ndarray:
        """[data set, ...] to [observation, ...]."""
        return np.repeat(by_set, [each.rows.stop - each.rows.start for each in self.data_sets], axis=0)

    def distributions(self, predictions: Sequence[Prediction]) -> Iterator[tuple[slice, Distribution]]:
        """Each data set's rows, and its distribution, which includes any relative series' scale."""
        for each in self.data_sets:
            yield each.rows, predictions[each.block].distribution(each.within, each.covariance)

    def simulate(self, predictions: Sequence[Prediction], draws: Any, random: np.random.Generator) -> np.ndarray:
        """New observations [observation, draw], from the draws at these positions. They are not clipped."""
        simulated = np.zeros((len(self.frame), len(draws)))
        width = max(1, _SIMULATED_AT_ONCE // max(1, len(self.frame)))
        for first in range(0, len(draws), width):
            part = slice(first, first + width)
            chosen = jax.tree.map(partial(np.take, indices=draws[part], axis=1), predictions)
            for rows, each in self.distributions(chosen):
                simulated[rows, part] = each.sample(random)
        return simulated

    def misfit(self, predictions: Sequence[Prediction]) -> pd.DataFrame:
        """Each observation's `predicted`, `total_sd`, `residual` and `on_logs`, at the medians over the draws."""
        observed, used = (self.frame[column].to_numpy()[:, None] for column in ("observed", "used"))
        medians = jax.tree.map(
            lambda each: np.median(each, 1, keepdims=True) if each.shape[1] > 1 else each, predictions
        )
        found = np.zeros((4, len(observed), 1))
        for rows, each in self.distributions(medians):
            columns = (each.centre, each.total_sd, each.residuals(observed[rows], used[rows]), each.on_logs)
            found[:, rows] = np.broadcast_arrays(*columns)
        return pd.DataFrame(found[..., 0].T, columns=["predicted", "total_sd", "residual", "on_logs"])


def _columns(hypothesis: Hypothesis, data_set: Observation, records: list[Record], sd: np.ndarray) -> dict[str, Input]:
    """What `Rows` holds."""
    roles, row = data_set._roles() if data_set.columns else {}, ("row",)
    found = {name: Input(np.array([getattr(r, name) for r in records]), row, True) for name in ("first_year", "year")}
    if "sd" in roles or not roles:
        found[roles.get("sd", "sd")] = Input(sd, row)
    for role in ("area", "group"):
        if all(named := [getattr(each, role) for each in records]):
            found[roles.get(role, role)] = Input(np.array(list(map(hypothesis._names(role).index, named))), row, True)
    return found | {
        name: Input(np.array([dict(r.given)[name] for r in records], float), row) for name, _ in records[0].given
    }


def _declare(builder: Builder, prefix: str, members: list[_Declared]) -> DataBlock:
    first, cls = members[0], type(members[0].data_set)
    sizes = [len(each.records) for each in members]
    binding.declare(
        builder,
        prefix,
        binding.stacked([each.arrays for each in members], sizes) if first.joins else first.arrays,
    )
    binding.declare(builder, f"{prefix}rows.", binding.stacked([each.column_arrays for each in members]))
    needs_scale = any(each.data_set.is_relative for each in members)
    return DataBlock(
        StaticDescription(cls, prefix, first.settings),
        StaticDescription(cls, f"{prefix}rows.", first.columns),
        needs_scale,
    )


def _frame(declared: list[_Declared]) -> pd.DataFrame:
    """`group` also holds any other category. Further numbers of a row, such as a sample size, are in `given`."""
    rows = [
        {"data_set": each.name, "kind": kinds.kind_of(type(each.data_set)), **vars(record), "sd": sd}
        | {"group": record.group or record.label, "used": each.data_set.fitted and not implied, "implied": implied}
        | {"given": json.dumps(dict(record.given)) if record.given else ""}
        for each in declared
        for record, sd, implied in zip(each.records, each.sd, each.implied, strict=True)
    ]
    columns = ["data_set", "kind", *_NUMBERS, "area", "group", "used"]
    columns += [name for name in ("given", "implied") if any(row[name] for row in rows)]
    return pd.DataFrame(rows, columns=columns).astype(_NUMBERS | {"used": bool})
