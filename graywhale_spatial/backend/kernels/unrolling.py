"""From JAX's program to the graph, one operation at a time. What has no exact rule is refused."""

import inspect
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from jax.dtypes import float0
from jax.extend.core import Jaxpr, Literal, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr
from jax.lax import AccuracyMode

from graywhale_spatial.backend.kernels import arithmetic, arrays, control_flow, indexing, integers, linear_algebra
from graywhale_spatial.backend.kernels.arithmetic import elementwise
from graywhale_spatial.backend.kernels.graph import Apply, Graph, Unsupported
from graywhale_spatial.backend.kernels.rules import Arrays, Context, Rule, constants

WRITTEN_BY_USER = "written_by_user"
"""For `jax.named_scope`, around arithmetic that a user wrote in a hypothesis. It has no structural zeros."""

_MOST_ITEMS = 12_000_000  # in all of a program's arrays
_TYPES = (float, bool, np.int8, np.int16, np.int32, np.int64, np.uint8, np.uint16, np.uint32, float0)
_RULES = arrays.RULES | indexing.RULES | control_flow.RULES | linear_algebra.RULES
_BITWISE = ("and", "or", "xor", "not", "reduce_and", "reduce_or")  # They have rules only for truth values.

# The parameters that leave an operation's value as it is.
_OF_THE_RESULTS_TYPE = "dtype index_dtype new_dtype preferred_element_type weak_type"
_OF_PLACEMENT = "ctx_mesh donated_invars in_layouts in_shardings out_layouts out_sharding out_shardings sharding"
_OF_COMPILING = (
    "differentiated indices_are_sorted inline is_stable keep_unused name policy prevent_cse unique_indices unroll"
)
_OF_DERIVATIVES = "bwd fwd_jaxpr_thunk jvp_jaxpr_fun num_consts out_trees symbolic_zeros"
_IMMATERIAL = frozenset(" ".join((_OF_THE_RESULTS_TYPE, _OF_PLACEMENT, _OF_COMPILING, _OF_DERIVATIVES)).split())


def needed(program: Any) -> Any:
    """A closed jaxpr, without the steps that its results do not need."""
    steps, _ = dce_jaxpr(program.jaxpr, [True] * len(program.jaxpr.outvars), instantiate=True)
    if sum(items(steps)) > _MOST_ITEMS:
        raise Unsupported("its arrays are too large")
    return program.replace(jaxpr=steps)


def items(steps: Jaxpr) -> list[int]:
    """The number of items in the results of each of its operations on arrays."""
    return [sum(getattr(each.aval, "size", 0) for each in step.outvars) for step in all_steps(steps)]


def all_steps(steps: Jaxpr) -> Iterator[Any]:
    """Its operations on arrays, and those inside them."""
    for step in steps.eqns:
        yield step
        for inner in jaxprs_in_params(step.params):
            yield from all_steps(inner)


def exact_constants(values: Any) -> np.ndarray:
    integers.require_exact_constants(values)
    return constants(values)


def unroll(graph: Graph, program: Any, arguments: Sequence[np.ndarray]) -> Arrays:
    """The results of a jaxpr, closed or not."""
    steps = getattr(program, "jaxpr", program)
    known = dict(zip(steps.constvars, map(exact_constants, getattr(program, "consts", ())), strict=True))
    known.update(zip(steps.invars, arguments, strict=True))
    as_bits: dict[Any, np.ndarray] = {}

    def read(variable: Any) -> np.ndarray:
        if isinstance(variable, Literal):
            return exact_constants(variable.val)
        if variable in as_bits:
            raise Unsupported("it computes with the bits of a float")
        return known[variable]

    for step in steps.eqns:
        _require_plain(step)
        if _moves_bits(graph, step, known, as_bits):
            continue
        results = _results(graph, step, [read(each) for each in step.invars])
        for variable, result in zip(step.outvars, results, strict=True):
            known[variable] = np.asarray(result, object).reshape(variable.aval.shape)
    return [read(each) for each in steps.outvars]


def _require_plain(step: Any) -> None:
    if step.effects:
        raise Unsupported(f"its {step.primitive.name} has a side effect")
    for variable in (*step.invars, *step.outvars):
        if (dtype := getattr(variable.aval, "dtype", "")) not in _TYPES:
            raise Unsupported(f"its {step.primitive.name} has an array of the type {dtype}")


def _moves_bits(graph: Graph, step: Any, known: dict[Any, np.ndarray], as_bits: dict[Any, np.ndarray]) -> bool:
    """Follow a float's bits as far as newer versions of JAX need for the normal distribution: to clear the last few."""
    if step.primitive.name not in ("bitcast_convert_type", "and") or isinstance(step.invars[0], Literal):
        return False
    source, target = step.invars[0], step.outvars[0]
    if step.primitive.name == "and":
        mask = step.invars[1]
        if source not in as_bits or not isinstance(mask, Literal) or abs(int(mask.val)) >= 2**53:
            return False
        as_bits[target] = elementwise(graph.apply, "masked", as_bits[source], float(mask.val))
    elif source.aval.dtype.kind == "f" and target.aval.dtype == np.int64:
        as_bits[target] = known[source]
    elif source in as_bits and target.aval.dtype.kind == "f":
        known[target] = as_bits[source]
    else:
        return False
    return True


def _results(graph: Graph, step: Any, operands: Arrays) -> Sequence[Any]:
    name = step.primitive.name
    if name in ("empty", "empty2") or not any(each.aval.size for each in step.outvars):
        return [np.full(each.aval.shape, 0.0, object) for each in step.outvars]
    dtype = step.outvars[0].aval.dtype
    if name in _BITWISE and dtype.kind != "b":
        raise Unsupported(f"it has the operation {name} on integers")
    apply = _arithmetic(graph, step, dtype)
    if name in arithmetic.RULES:
        return [elementwise(apply, name, *operands, **_parameters(arithmetic.RULES[name], step))]
    if name not in _RULES:
        raise Unsupported(f"it has the operation {name}")
    context = Context(graph, name, dtype, [each.aval for each in step.invars], apply, partial(unroll, graph))
    results = _RULES[name](context, *operands, **_parameters(_RULES[name], step))
    return results if step.primitive.multiple_results else [results]


def _arithmetic(graph: Graph, step: Any, dtype: np.dtype) -> Apply:
    if dtype.kind in "biu":
        return integers.arithmetic_of(graph, dtype)
    if graph.structural_zeros and WRITTEN_BY_USER not in str(step.source_info.name_stack):
        return graph.apply_sparsely
    return graph.apply


@cache
def _keywords(rule: Rule) -> frozenset[str]:
    parameters = inspect.signature(rule).parameters.values()
    return frozenset(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)


def _parameters(rule: Rule, step: Any) -> dict[str, Any]:
    """Those that the rule honours. Any other must be immaterial, or not set."""
    honoured = {}
    for name, value in step.params.items():
        if name in _keywords(rule):
            honoured[name] = value
        elif name not in _IMMATERIAL and not _asks_nothing(value):
            raise Unsupported(f"its {step.primitive.name} has the parameter {name}")
    return honoured


def _asks_nothing(value: Any) -> bool:
    """Whether a parameter is not set, or is a mode of accuracy: a kernel's functions are always at their best."""
    return value is None or isinstance(value, AccuracyMode) or (isinstance(value, tuple) and not value)
