"""The base class of catch rules, and the check of what they return. Never imports JAX."""

from collections.abc import Callable, Iterable, Mapping
from functools import partialmethod
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from graywhale_spatial.components.component import Finding
from graywhale_spatial.declarations import kinds
from graywhale_spatial.hypothesis.declaration import Hypothesis
from graywhale_spatial.management.knowledge import BatchKnowledge, Knowledge, as_batch
from graywhale_spatial.runtime.errors import FitError

_LARGEST_LIMIT = 1e9


class Rule(kinds.Extensible):
    """A rule that sets catch limits from what a manager knows. Its fields are its settings.

    A subclass defines `limit`, for one replicate, or `limits`, for many at once. Each then follows from the other, so
    a rule that has another as a field can call either.

    Attributes
    ----------
    title : str
        What reports call it. Default: its kind.
    joint : bool
        Whether it sets the limits of all the fleets that follow it in one call, and returns a dict by fleet.
    has_feedback : bool
        Whether its limits depend on surveys, catches or random numbers. Default: they do.
    requires_need, requires_survey : bool
        Whether a fleet that follows it must have a `need`, and a `survey`.
    required_interval : int or None
        The only `interval` that it works with.

    Examples
    --------
    >>> from typing import Literal
    >>> class Share(gw.Rule):
    ...     kind: Literal["share"] = "share"
    ...     share: gw.Share = 0.01
    ...     def limit(self, known: gw.Knowledge) -> float:
    ...         return self.share * known.estimates[-1]
    >>> gw.load_trial({"fleets": {"boats": {"rule": {"kind": "share", "share": 0.02}}}}).rule_of("boats").share
    0.02
    """

    title: ClassVar[str] = ""
    joint: ClassVar[bool] = False
    has_feedback: ClassVar[bool] = True
    requires_need: ClassVar[bool] = False
    requires_survey: ClassVar[bool] = False
    required_interval: ClassVar[int | None] = None

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """A class that defines one of the two methods gets the other from it, and not from its base."""
        super().__pydantic_init_subclass__(**options)
        own = vars(cls)
        if "limit" in own and "limits" not in own:
            cls.limits = partialmethod(_one_by_one, own["limit"])  # type: ignore[method-assign, assignment]
        elif "limits" in own and "limit" not in own:
            cls.limit = partialmethod(_in_a_batch_of_one, own["limits"])  # type: ignore[method-assign, assignment]
        if own.keys() & {"limit", "limits"} and not own.keys() & {"nominal_limits", "adjusted"}:
            cls.nominal_limits, cls.adjusted = Rule.nominal_limits, Rule.adjusted  # type: ignore[method-assign]
        if "title" not in own and "title" not in cls.model_fields:
            cls.title = ""

    @model_validator(mode="after")
    def _sets_limits(self) -> Self:
        if type(self).limit is Rule.limit:
            raise ValueError(f"{type(self).__name__} sets no limit; give it a method limit(self, known)")
        return self

    @property
    def name(self) -> str:
        """What messages call it."""
        return str(kinds.kind_of(type(self)))

    def limit(self, known: Knowledge) -> Any:
        """The catch to allow in each year of the interval, in one replicate.

        Parameters
        ----------
        known : Knowledge
            It keeps any state in its `memory`, since one rule serves all replicates, on several threads.

        Returns
        -------
        float, sequence or dict
            One number, or one for each year of the interval. For a season, it may be a dict of those by the names in
            `known.season_limits`. A `joint` rule returns a dict by fleet, with an entry for each in `known.needs`.
        """
        raise NotImplementedError

    def limits(self, known: BatchKnowledge) -> Any:
        """The same for many replicates at once, which is faster.

        Parameters
        ----------
        known : BatchKnowledge
            Its `fail` ends a replicate for which there is no answer.

        Returns
        -------
        array or dict
            As `limit` does, with an array [replicate] or [year, replicate] in place of each number or sequence.
        """
        return _one_by_one(self, type(self).limit, known)

    def nominal_limits(self, known: BatchKnowledge) -> Any:
        """The first step of `limits`, if it has two: what `Areas` shares out, and caps by. By default, the `limits`.

        Parameters
        ----------
        known : BatchKnowledge
            That of the area whose limit it is.
        """
        return self.limits(known)

    def adjusted(self, limits: np.ndarray, known: BatchKnowledge) -> Any:
        """The second step, such as a phase-out, which `Areas` takes for each Small Area. By default, nothing changes.

        Parameters
        ----------
        limits : numpy.ndarray
            The Small Area's share of the nominal limits [year, replicate].
        known : BatchKnowledge
            Its own catches, with the estimates on which those limits rest.
        """
        return limits

    def faults(self, known: Knowledge, years: range) -> Iterable[Finding]:
        """The errors that keep it from running a trial.

        Parameters
        ----------
        known : Knowledge
            As it is in the trial's first year.
        years : range
            The trial's years.

        Yields
        ------
        str or (str, str)
            A message that gives the fix, alone or after the key of the hunt that it concerns.
        """
        return ()

    def warnings(self, fleet: str, hypothesis: Hypothesis | None) -> Iterable[str]:
        """Sentences on settings that are probably not what was meant.

        Parameters
        ----------
        fleet : str
            A fleet that follows it.
        hypothesis : Hypothesis or None
            That of the fit, with any new fleets. It is None when a trial is checked without a fit.
        """
        return ()

    def notes(self, known: Knowledge) -> Iterable[str]:
        """Sentences for the outcome's notes, each without its subject. By default, one that gives its settings.

        Parameters
        ----------
        known : Knowledge
            As it is in the trial's first year.
        """
        settings = [f"{name.replace('_', ' ')} = {_short(value)}" for name, value in self if name != "kind"]
        return [f"has the settings: {', '.join(settings)}."] if settings else []


def _short(value: Any) -> str:
    if isinstance(value, Rule):
        return f"{value.name} ({value.in_words() or 'its defaults'})"
    return f"{value:g}" if isinstance(value, float) else str(value)


class _BadLimitError(Exception):
    """A rule has returned something other than limits. The message completes 'the rule ... '."""


def decided(rule: Rule, known: BatchKnowledge) -> dict[str, np.ndarray]:
    """Each fleet's limits [year, limit to set, replicate]. Where the rule has no answer, `known` is told to fail."""
    shape = (known.interval, len(known.running))
    try:
        returned = _checked(rule, known, rule.limits(known), shape)
    except Exception as error:
        for index in np.flatnonzero(known.running).tolist():
            known.fail(index, _reason(rule, error))
        return {}
    by_fleet = returned if rule.joint else dict.fromkeys(known.needs, returned)
    arrays = {}
    for fleet, limits in by_fleet.items():
        each_limit = limits.values() if isinstance(limits, dict) else [limits]
        arrays[fleet] = np.stack([np.broadcast_to(each, shape) for each in each_limit], 1)
        is_bad = ~_is_a_catch(arrays[fleet])
        for index in np.flatnonzero(is_bad.any((0, 1)) & known.running).tolist():
            first = arrays[fleet][..., index][is_bad[..., index]][0]
            known.fail(index, _reason(rule, _not_a_catch(first, shape[:1], [])))
    return {fleet: np.where(known.running, limits, 0.0) for fleet, limits in arrays.items()}


def checked_limits(returned: Any, known: BatchKnowledge) -> np.ndarray:
    """What a rule within another has returned for one area, as [year, replicate]."""
    shape = (known.interval, len(known.running))
    limits = np.broadcast_to(_checked_for_fleet(returned, [], shape), shape)
    for index in np.flatnonzero(~_is_a_catch(limits).all(0) & known.running).tolist():
        known.fail(index, f"the rule of an area {_not_a_catch(limits[:, index].min(), shape[:1], [])}")
    return np.where(known.running, limits, 0.0)


def _one_by_one(rule: Rule, limit: Callable[..., Any], known: BatchKnowledge) -> Any:
    """`limits`, from a method `limit`. A replicate in which that raises or returns nonsense fails alone."""
    answers = {}
    for index in np.flatnonzero(known.running).tolist():
        try:
            answers[index] = _checked(rule, known, limit(rule, known.replicate(index)), (known.interval,))
        except Exception as error:
            known.fail(index, _reason(rule, error))
    if rule.joint and not answers:
        return {fleet: _stacked({}, known) for fleet in known.needs}
    return _stacked(answers, known)


def _stacked(answers: dict[int, Any], known: BatchKnowledge) -> Any:
    """The replicates' answers as an array [year, replicate], or as dicts of those."""
    keys = next((each.keys() for each in answers.values() if isinstance(each, dict)), None)
    if keys is not None:
        return {key: _stacked({index: _entry(each, key) for index, each in answers.items()}, known) for key in keys}
    limits = np.zeros((known.interval, len(known.running)))
    for index, answer in answers.items():
        limits[:, index] = answer
    return limits


def _entry(answer: Any, key: str) -> Any:
    """One number stands for all the limits of a season."""
    return answer[key] if isinstance(answer, dict) else answer


def _in_a_batch_of_one(rule: Rule, limits: Callable[..., Any], known: Knowledge) -> Any:
    """`limit`, from a method `limits`."""

    def unstacked(answer: Any) -> Any:
        if isinstance(answer, Mapping):
            return {key: unstacked(each) for key, each in answer.items()}
        return np.asarray(answer)[..., 0][()] if np.ndim(answer) else answer

    batch = as_batch(known)
    answer = limits(rule, batch)
    if batch.failures:
        raise FitError(batch.failures[0])
    return unstacked(answer)


def _checked(rule: Rule, known: Knowledge, returned: Any, shape: tuple[int, ...]) -> Any:
    """What a rule returned, with its dicts in order. `shape` is [year] for one replicate, or [year, replicate]."""
    if not rule.joint:
        if _is_one_catch(returned):  # The usual case, which must be quick.
            return returned
        return _checked_for_fleet(returned, next(iter(known.season_limits.values()), []), shape)
    fleets = list(known.needs)
    if not isinstance(returned, Mapping) or returned.keys() != set(fleets):
        raise _BadLimitError(f"returned {returned!r:.60}; it must return a dict with the catch of each of {fleets}")
    return {fleet: _checked_for_fleet(returned[fleet], known.season_limits.get(fleet, []), shape) for fleet in fleets}


def _checked_for_fleet(returned: Any, names: list[str], shape: tuple[int, ...]) -> Any:
    if names and isinstance(returned, Mapping) and returned.keys() == set(names):
        return {name: _checked_for_fleet(returned[name], [], shape) for name in names}
    try:
        limits = np.asarray(returned)
    except ValueError:
        raise _not_a_catch(returned, shape, names) from None
    is_batch = len(shape) == 2
    allowed = [(), shape, shape[1:], (shape[0], 1)] if is_batch else [(), shape]
    if limits.dtype.kind not in "iuf" or limits.shape not in allowed or not (is_batch or _is_a_catch(limits).all()):
        raise _not_a_catch(returned, shape, names)
    return limits


def _is_one_catch(returned: Any) -> bool:
    return isinstance(returned, float | int) and not isinstance(returned, bool) and 0 <= returned <= _LARGEST_LIMIT


def _is_a_catch(limits: np.ndarray) -> np.ndarray:
    return (limits >= 0) & (limits <= _LARGEST_LIMIT)


def _not_a_catch(returned: Any, shape: tuple[int, ...], names: list[str]) -> _BadLimitError:
    if isinstance(returned, np.ndarray | np.generic) and not returned.ndim:
        returned = returned.item()
    given = f"{returned!r:.60}"
    wanted = f"one number from 0 to {_LARGEST_LIMIT:g}, or one for each of the {shape[0]} years"
    if len(shape) == 2:
        given = f"an array of the shape {returned.shape}" if isinstance(returned, np.ndarray) else given
        wanted = "an array of numbers by [replicate] or by [year, replicate]"
    if names:
        wanted += f", or a dict with one for each of {names}"
    return _BadLimitError(f"returned {given}; it must return the yearly catch, as {wanted}")


def _reason(rule: Rule, error: Exception) -> str:
    what = str(error) if isinstance(error, _BadLimitError) else f"raised {type(error).__name__}: {error}"
    return f"the rule {rule.name} {what}"
