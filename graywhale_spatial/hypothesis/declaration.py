"""The hypothesis as a whole."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    GetPydanticSchema,
    ValidationError,
    model_serializer,
)
from pydantic_core import core_schema

from graywhale_spatial.components.observation import Observation
from graywhale_spatial.components.process import CatchRecord, Process, RandomEffects, Stage
from graywhale_spatial.components.processes import PROCESS_SECTIONS, Bycatch, Dispersal, Environment, Event, Fleet
from graywhale_spatial.declarations import kinds, varying
from graywhale_spatial.declarations.base import AreaName, Declaration, GroupName, Name, Place, Value
from graywhale_spatial.declarations.faults import Fault, HypothesisError
from graywhale_spatial.declarations.sources import Table, mixing_matrix
from graywhale_spatial.declarations.trees import frozen, parts, rebuilt
from graywhale_spatial.hypothesis import description, subclasses, validation
from graywhale_spatial.hypothesis.biology import WITH_CAPACITY, WITHOUT_CAPACITY, Density, LifeHistory
from graywhale_spatial.hypothesis.derived import QUANTITIES, Derived, Penalty, Quantity, Reporting
from graywhale_spatial.hypothesis.documents import Resolver
from graywhale_spatial.hypothesis.forms import AgeStructured, Aggregated, BirthsAndDeaths, ModelForm
from graywhale_spatial.hypothesis.indices import Index
from graywhale_spatial.hypothesis.merging import areas_by_name
from graywhale_spatial.hypothesis.objects import Namer
from graywhale_spatial.hypothesis.parameters import Parameter, ParameterName, fixed_values, outer_ranges
from graywhale_spatial.hypothesis.populations import Area, Group, Stock
from graywhale_spatial.hypothesis.unavailable import require_classes
from graywhale_spatial.io import files
from graywhale_spatial.runtime import limits
from graywhale_spatial.runtime.bases import HypothesisMethods


def _by_kind(base: type) -> Any:
    """Marks a field that holds any subclass of `base`: in JSON, the one that its `kind` names."""
    return GetPydanticSchema(lambda *_: kinds.any_member(base))


def _in_its_section(default: type[Process]) -> Any:
    """Marks a field that holds any process. In JSON, one of the section's own class needs no `kind`."""

    def validated(given: Any) -> Any:
        is_plain = isinstance(given, dict) and "kind" not in given
        return default.model_validate(given) if is_plain else kinds.validated(Process, given)

    def written(process: Any, write: Any) -> Any:
        found = write(process)
        return {key: item for key, item in found.items() if key != "kind"} if type(process) is default else found

    def schema(_: Any, handler: Any) -> Any:
        serialization = core_schema.wrap_serializer_function_ser_schema(written, schema=core_schema.any_schema())
        return core_schema.no_info_plain_validator_function(
            validated, json_schema_input_schema=core_schema.dict_schema(), serialization=serialization
        )

    return GetPydanticSchema(schema)


def _variable_name(name: str) -> str:
    if "/" in name or name in ("chain", "draw", ".", ".."):
        raise ValueError("this name labels a variable in saved fits: it cannot hold / or be 'chain' or 'draw'")
    return name


def _scenario_name(name: str) -> str:
    if set(name) & set(":+/\\"):
        raise ValueError("a scenario's name cannot hold any of : + / \\")
    return name


def _differs(index: Index, given: Any) -> bool:
    return given is None or Index.model_validate(given) != index.listed()


Areas = Annotated[dict[Name, Area], BeforeValidator(areas_by_name, json_schema_input_type=dict[str, Area] | list[str])]
DataSetName = Annotated[Name, AfterValidator(_variable_name)]
ScenarioName = Annotated[Name, AfterValidator(_scenario_name)]
AnyProcess = Annotated[Process, _by_kind(Process)]


def _with_names(keys: Any) -> Any:
    origin = keys.get("name") if isinstance(keys, Mapping) else None
    return Namer(str(origin or "the hypothesis"), Hypothesis.model_fields).document(keys)


class Years(Declaration):
    """The years that the model runs through.

    Examples
    --------
    >>> gw.Years(from_=1930, to=2014).model_dump()
    {'from': 1930, 'to': 2014}
    """

    from_: int = Field(alias="from", description="The first year.")
    to: int = Field(description="The last year.")


class Hypothesis(Declaration, HypothesisMethods):
    """A stock hypothesis: who lives where, what removes them, the data, and the parameters to estimate.

    Its arguments are the keys of a hypothesis file. It cannot be changed: `with_changes` gives a changed copy.
    A `Parameter`, an `Area` or a `Group` may stand wherever its name may.

    Raises
    ------
    HypothesisError
        With every fault found. One that is only unfinished, as when a parameter or a file is not there yet, is
        constructed with a warning, and refused by whatever would use it.

    Examples
    --------
    >>> hypothesis = gw.Hypothesis(
    ...     years=gw.Years(from_=2000, to=2020),
    ...     form="aggregated",
    ...     areas=["bay"],
    ...     stocks={"all": gw.Stock(groups={"whales": gw.Group(capacity="K")})},
    ...     life_history=gw.LifeHistory(productivity=gw.Productivity(msyr=0.03, msyl=0.6)),
    ...     mixing={"whales": {"bay": 1}},
    ...     parameters={"K": gw.Parameter(uniform=(500, 5000))},
    ... )
    >>> hypothesis.free_parameters
    ['K']
    """

    format: Literal[1] = Field(1, description="The version of this file format.")
    name: Name = Field("hypothesis", description="A short name. Default: the file's.")
    title: str | None = Field(None, description="One line for reports.")
    description: str | None = Field(None, description="What it supposes, in words.")
    reference: str | None = Field(None, description="The publication that it follows.")
    method: Literal["ml", "mode", "laplace", "sir", "nuts", "prior"] = Field(
        "ml", description="The method used when a fit names none."
    )
    indices: dict[ParameterName, Index] = Field(
        default_factory=dict, description="Named lists. `load` repeats whatever names one in braces, as in K_{stock}."
    )
    years: Years = Field(description="The first and last year.")
    form: Literal["age_structured", "aggregated"] = Field(
        "age_structured", description="aggregated groups have no ages or sexes, and grow logistically."
    )
    max_age: int = Field(15, ge=2, le=limits.MAX_AGE, description="The plus group: this age and all older.")
    areas: Areas = Field(min_length=1, max_length=limits.AREAS, description="The sub-areas.")
    stocks: dict[Name, Stock] = Field(min_length=1, description="The breeding stocks and their groups.")
    life_history: LifeHistory = Field(default_factory=LifeHistory, description="The biology that groups share.")
    mixing: Annotated[dict[GroupName, dict[AreaName, varying.Exposure]], BeforeValidator(mixing_matrix)] = Field(
        description="For each group, its relative exposure in each area where it occurs; or a table of them."
    )
    dispersal: dict[Name, Annotated[Dispersal, _in_its_section(Dispersal)]] = Field(
        default_factory=dict, description="Movement between groups."
    )
    events: dict[Name, Annotated[Event, _in_its_section(Event)]] = Field(
        default_factory=dict, description="Mortality events."
    )
    environment: dict[Name, Annotated[Environment, _in_its_section(Environment)]] = Field(
        default_factory=dict, description="Yearly deviations in rates."
    )
    fleets: dict[Name, Annotated[Fleet, _in_its_section(Fleet)]] = Field(default_factory=dict, description="The hunts.")
    bycatch: dict[AreaName, Annotated[Bycatch, _in_its_section(Bycatch)]] = Field(
        default_factory=dict, description="Incidental deaths, by area."
    )
    processes: dict[DataSetName, AnyProcess] = Field(
        default_factory=dict, description="Any process by its kind, such as a change in capacity, or one of your own."
    )
    calves_disperse: bool = Field(False, description="The same share of a group's calves moves as of its 1+ animals.")
    untaken_catch: Literal["smooth", "exhaust", "exhaust_females"] = Field(
        "smooth",
        description="A catch larger than the animals present is penalised (smooth), or makes the draw impossible: "
        "for either sex (exhaust), or for females only (exhaust_females).",
    )
    scales_in_laplace: Literal["held", "profiled"] = Field(
        "held",
        description="In the Laplace approximation, a relative series' scale is held, as a fixed effect is. Some "
        "programs profile it inside the integral instead. That changes what is minimised; AIC always holds it.",
    )
    observations: dict[DataSetName, Annotated[Observation, _by_kind(Observation)]] = Field(
        default_factory=dict, description="The data sets."
    )
    parameters: dict[ParameterName, Parameter] = Field(default_factory=dict, description="Every named number.")
    derived: dict[ParameterName, Derived] = Field(default_factory=dict, description="Numbers to report or to bound.")
    penalties: dict[Name, Penalty] = Field(
        default_factory=dict, description="Formulas that every method adds to the negative log-likelihood."
    )
    reporting: Reporting = Field(default_factory=Reporting, description="Settings of reported quantities.")
    stand_ins: dict[Name, str] = Field(
        default_factory=dict, description="Assumptions that stand in for missing data. Every fit repeats them."
    )
    scenarios: dict[ScenarioName, dict[str, Any]] = Field(
        default_factory=dict, description="Named changes, chosen as NAME:one+another. null removes an entry."
    )

    if not TYPE_CHECKING:  # Editors keep the signature that the fields give.

        def __init__(self, /, **keys: Any) -> None:
            keys = _with_names(keys)
            try:
                super().__init__(**keys)
            except ValidationError as error:
                raise validation.shape_error(type(self), keys, error) from None
            validation.require_meaning(self)

        __init__.__pydantic_base_init__ = True  # Pydantic's own validation need not pass through it.

        @classmethod
        def model_validate(cls, obj: Any, **options: Any) -> Self:
            """The hypothesis of a document, checked as by the constructor. `load` also follows `extends`."""
            obj = _with_names(obj)
            try:
                hypothesis = super().model_validate(obj, **options)
            except ValidationError as error:
                raise validation.shape_error(cls, obj, error) from None
            validation.require_meaning(hypothesis)
            return hypothesis

    def model_post_init(self, context: Any, /) -> None:
        """It keeps read-only copies of its parts, so that nothing that the caller still holds can change it."""
        for name in type(self).model_fields:
            vars(self)[name] = rebuilt(subclasses.storable(vars(self)[name]), frozen)

    @model_serializer(mode="wrap")
    def _with_format(self, handler: Any) -> Any:
        return {"format": self.format, **handler(self)}

    @property
    def year_range(self) -> range:
        return range(self.years.from_, self.years.to + 1)

    @property
    def model_form(self) -> ModelForm:
        """Its `form`, as an object that knows the sexes and the ages."""
        if self.form == "age_structured":
            return AgeStructured(self.max_age)
        lives = [self.life_history, *(group.life_history for group in self.groups.values())]
        has_survival = any(life and life.survival is not None for life in lives)
        return BirthsAndDeaths(self.max_age) if has_survival else Aggregated(self.max_age)

    @property
    def groups(self) -> dict[str, Group]:
        """The groups of all stocks."""
        return {name: group for stock in self.stocks.values() for name, group in stock.groups.items()}

    @property
    def stock_of(self) -> dict[str, str]:
        """The stock that each group belongs to."""
        return {group: name for name, stock in self.stocks.items() for group in stock.groups}

    @property
    def life_histories(self) -> dict[str, LifeHistory]:
        """Each group's life history, with its own entries in place.

        Where only some groups have a carrying capacity, each takes just those shared entries that suit it.
        """
        groups, unlimited = self.groups, self.groups_without_capacity
        found = {}
        for name, group in groups.items():
            shared = self.life_history
            if 0 < len(unlimited) < len(groups):
                shared = shared.without(*(WITH_CAPACITY if name in unlimited else WITHOUT_CAPACITY))
            if name in unlimited and shared.density is None:
                shared = shared.model_copy(update={"density": Density(form="none")})
            found[name] = shared.overridden_by(group.life_history)
        return found

    @property
    def groups_without_capacity(self) -> list[str]:
        """The groups that have no carrying capacity, and so no depletion or MSY."""
        return [name for stock in self.stocks.values() for name in stock.groups_without_capacity]

    @property
    def has_any_capacity(self) -> bool:
        """Whether some group has a carrying capacity."""
        return len(self.groups_without_capacity) < len(self.groups)

    def without_capacity(self, unit: str) -> list[str]:
        """The groups, stocks or areas that have no carrying capacity, because some group in them has none."""
        groups = self.groups_without_capacity
        if unit == "area":
            return [area for area in self.areas if any(self.is_exposed(group, area) for group in groups)]
        return list(dict.fromkeys(map(self.stock_of.__getitem__, groups))) if unit == "stock" else groups

    @property
    def status_quantities(self) -> tuple[str, ...]:
        """The results that profiles and diagnostics watch, which every group must have."""
        return ("abundance",) if self.groups_without_capacity else ("abundance", "depletion")

    @property
    def reports_trend(self) -> bool:
        """Whether its results set abundance against the past, as they must for a group without a capacity."""
        return self.reporting.lead_with == "trend" or bool(self.groups_without_capacity)

    @property
    def free_parameters(self) -> list[str]:
        return [name for name, parameter in self.parameters.items() if parameter.free]

    @property
    def parameter_ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value that each parameter can take."""
        return dict(self._ranges)

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        return outer_ranges(self.parameters)

    @property
    def _placed_processes(self) -> list[tuple[str, str, Process]]:
        """Every process, with its section and its name."""
        return [(each, name, process) for each in PROCESS_SECTIONS for name, process in getattr(self, each).items()]

    def _by_name(self, is_wanted: Callable[[Process], Any]) -> dict[str, Process]:
        """A name that an earlier one of them has taken is given with its section."""
        found: dict[str, Process] = {}
        for section, name, process in self._placed_processes:
            if is_wanted(process):
                found[f"{section}.{name}" if name in found else name] = process
        return found

    @property
    def all_processes(self) -> dict[str, Process]:
        """Those of every section, in the order in which they act, by the labels that results give them.

        A label is the process's name. For bycatch, whose names are areas, and for a name in use, it is SECTION.NAME.
        """
        found: dict[str, Process] = {}
        for section, name, process in self._placed_processes:
            found[f"{section}.{name}" if name in found or section == "bycatch" else name] = process
        return found

    def place_of(self, process: Process) -> tuple[str, str]:
        """The section and the name under which one of its processes is declared."""
        return next((section, name) for section, name, each in self._placed_processes if each is process)

    def name_of(self, process: Process) -> str:
        """The name under which one of its processes is declared."""
        return self.place_of(process)[1]

    @property
    def removal_processes(self) -> dict[str, Process]:
        """Those that remove animals, by label."""
        return {label: each for label, each in self.all_processes.items() if Stage.REMOVALS in each.acting_stages}

    @property
    def catch_records(self) -> dict[str, CatchRecord]:
        """The record of each fleet, in whichever section it is declared."""
        records = {name: each.catch_record() for name, each in self._by_name(lambda each: each.catch_record()).items()}
        return {name: record for name, record in records.items() if record}

    @property
    def links(self) -> dict[str, Process]:
        """The processes that move animals between groups."""
        return self._by_name(lambda each: Stage.DISPERSAL in each.acting_stages)

    def areas_with(self, cause: str) -> list[str]:
        """The areas that are declared to have removals of a cause, such as "bycatch"."""
        processes = (each for each in self.removal_processes.values() if each.counts_as == cause)
        return list(dict.fromkeys(area for each in processes for area in each.areas_affected(self)))

    @property
    def random_effects(self) -> list[RandomEffects]:
        """Every series of them."""
        return [each for _, name, process in self._placed_processes for each in process.random_series(name, self)]

    @property
    def deviation_series(self) -> list[str]:
        """The label of each series of an environment's deviations."""
        return [label for _, name, each in self._placed_processes for label in each.deviation_series(name, self)]

    @property
    def quantities(self) -> dict[str, Quantity]:
        """What `derived` can name: the built-in quantities, and each process's results as LABEL.RESULT."""
        published = {
            f"{label}.{name}": Quantity(f"{label}: {meaning}")
            for label, process in self.all_processes.items()
            for name, meaning in process.published_results.items()
        }
        return QUANTITIES | published

    @property
    def exposure_by(self) -> tuple[str, ...]:
        """Those of "year", "sex" and "age" by which some exposure differs."""
        return varying.varies_by(each for areas in self.mixing.values() for each in areas.values())

    @property
    def all_penalties(self) -> dict[str, Derived]:
        """The declared penalties, and those that processes add."""
        found = {name: Derived(formula=each.formula) for name, each in self.penalties.items()}
        for label, process in self.all_processes.items():
            for name, result in process.penalties(label).items():
                found[name] = Derived(quantity=f"{label}.{result}", statistic="sum")
        return found

    @property
    def _formulas(self) -> dict[tuple[str, str], Derived]:
        """The derived numbers and the penalties, which are worked out alike."""
        penalties = {("penalties", name): Derived(formula=each.formula) for name, each in self.penalties.items()}
        return {("derived", name): each for name, each in self.derived.items()} | penalties

    def _names(self, kind: str) -> list[str]:
        """What a field that is marked `Names(kind)` may hold."""
        holders = {
            "data set": "observations",
            "dispersal": "links",
            "environment": "deviation_series",
            "fleet": "catch_records",
            "quantity": "quantities",
            "removal": "removal_processes",
        }
        return list(getattr(self, holders.get(kind, f"{kind}s")))

    def outside_classes(self) -> list[dict[str, str]]:
        """The kind, class, module and a digest of the code of each class in it that is not the package's."""
        return [kinds.identity(cls) for cls in dict.fromkeys(subclasses.user_defined_classes(self))]

    @cached_property
    def _fixed(self) -> dict[str, float]:
        return fixed_values(self.parameters)

    def number(self, value: Value) -> float:
        """The number that a fixed value stands for."""
        return self._fixed[value] if isinstance(value, str) else value

    def is_exposed(self, group: str, area: str) -> bool:
        """Whether the group can occur in the area, in any year and at any age."""
        pieces = varying.pieces(self.mixing.get(group, {}).get(area, 0.0))
        return any(self._may_be_positive(piece) for piece in pieces if isinstance(piece, float | str))

    def _may_be_positive(self, value: Value) -> bool:
        return (self._fixed.get(value, 1.0) if isinstance(value, str) else value) > 0

    def tables(self) -> Iterator[tuple[Place, Table]]:
        """Every table, with its place."""
        return ((place, part) for place, part in parts(self, within=(Table, Parameter)) if isinstance(part, Table))

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, as Python objects."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def to_json(self) -> str:
        """The JSON form. `load` reads it back to an equal hypothesis."""
        return json.dumps(self.to_dict(), indent=2, ensure_ascii=False) + "\n"

    def save(self, path: str | PathLike[str]) -> None:
        """Write the JSON form with every table inside it, so that the file stands alone."""
        files.write_text(Path(path), self.embedded().to_json())

    def embedded(self) -> Self:
        """The same hypothesis with each table's rows in place of its file."""

        def embed(place: Place, part: Any) -> Any:
            return rebuilt(part.embedded(), frozen) if isinstance(part, Table) else frozen(place, part)

        return rebuilt(self, embed, within=Table)

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with changes merged in, as `extends` does.

        Parameters
        ----------
        changes : dict
            A key is a parameter's name or a dotted path. None removes an entry.

        Examples
        --------
        >>> fit.hypothesis.with_changes({"K": 900, "years.to": 2012}).free_parameters
        ['start']
        """
        return self._changed((), changes, None)

    def with_scenarios(self, *names: str) -> Self:
        """A checked copy with the named scenarios applied.

        Examples
        --------
        >>> gw.load("enp-2009").with_scenarios("logistic").name
        'enp-2009:logistic'
        """
        return self._changed(names, {}, None)

    def _changed(self, scenarios: Sequence[str], changes: Mapping[str, Any], name: str | None) -> Self:
        return self._of_document(self.to_dict(), scenarios, changes, name)

    def _of_document(
        self, given: dict[str, Any], scenarios: Sequence[str], changes: Mapping[str, Any], name: str | None
    ) -> Self:
        """Another hypothesis of the same classes."""
        resolver, origin = Resolver(type(self)), str(given.get("name", "the hypothesis"))
        document = resolver.resolved(partial(resolver.of_document, given, origin), scenarios, changes, origin)
        if changed := [
            each for each, index in self.indices.items() if _differs(index, document.get("indices", {}).get(each))
        ]:
            fix = "make this change as the file is loaded, with gw.load(FILE, scenarios=..., changes=...)"
            raise HypothesisError(origin, [Fault(("indices", changed[0]), f"its parts are repeated already; {fix}")])
        require_classes(self, document)
        with kinds.preferring(subclasses.user_defined_classes([changes, self])):
            return validation.validated(
                type(self), document | ({"name": name} if name else {}), origin, resolver.faults
            )

    def describe(self) -> str:
        """The hypothesis in words, with its mixing table and free parameters."""
        return description.as_text(self)
