"""The rules for the small factorisations and solves for which XLA calls LAPACK. Each works on one matrix at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from graywhale_spatial.backend.kernels.arithmetic import elementwise
from graywhale_spatial.backend.kernels.graph import Apply, Number
from graywhale_spatial.backend.kernels.rules import Arrays, Context, Rule, constants


def _for_each_matrix(function: Callable[..., Arrays], *stacks: np.ndarray) -> Arrays:
    """The results for matrices that are stacked along any leading axes, stacked along one."""
    found = [function(*(each[at].copy() for each in stacks)) for at in np.ndindex(stacks[0].shape[:-2])]
    return [np.stack(each) for each in zip(*found, strict=True)]


def _less_multiple(apply: Apply, values: np.ndarray, factor: Any, others: np.ndarray) -> np.ndarray:
    """values − factor · others."""
    return elementwise(apply, "sub", values, elementwise(apply, "mul", factor, others))


def _cholesky(context: Context, matrices: np.ndarray) -> np.ndarray:
    """The lower factor. As in JAX, all of it is NaN if the matrix is not positive definite."""
    apply = context.apply

    def factor(matrix: np.ndarray) -> Arrays:
        is_definite: Number = 1.0
        for at in range(len(matrix)):
            is_definite = apply("and", is_definite, apply("lt", 0.0, matrix[at, at]))
            root = apply("sqrt", matrix[at, at])
            below = elementwise(apply, "div", matrix[at + 1 :, at], root)
            matrix[at, at], matrix[at + 1 :, at], matrix[at, at + 1 :] = root, below, 0.0
            matrix[at + 1 :, at + 1 :] = _less_multiple(apply, matrix[at + 1 :, at + 1 :], below[:, None], below)
        return [elementwise(apply, "where", is_definite, matrix, math.nan)]

    return _for_each_matrix(factor, matrices)[0]


def _lu(context: Context, matrices: np.ndarray) -> Arrays:
    """Gaussian elimination with partial pivoting: both factors in one matrix, each pivot's row, and the rows' order."""
    apply = context.apply

    def factor(matrix: np.ndarray) -> Arrays:
        rows = np.column_stack([matrix, constants(np.arange(len(matrix)))])
        pivots = []
        for at in range(min(matrix.shape)):
            pivots.append(_swap_in_pivot(apply, rows, at))
            divisor = apply("where", apply("eq", rows[at, at], 0.0), 1.0, rows[at, at])
            multiples = elementwise(apply, "div", rows[at + 1 :, at], divisor)
            rest = np.s_[at + 1 :, at + 1 : -1]
            rows[rest] = _less_multiple(apply, rows[rest], multiples[:, None], rows[at, at + 1 : -1])
            rows[at + 1 :, at] = multiples
        return [rows[:, :-1], np.array(pivots, object), rows[:, -1]]

    return _for_each_matrix(factor, matrices)


def _swap_in_pivot(apply: Apply, rows: np.ndarray, at: int) -> Number:
    """Swap row `at` with the first from there on that is largest in column `at`, and return that row's place."""
    place: Number = float(at)
    largest = apply("fabs", rows[at, at])
    for other in range(at + 1, len(rows)):
        size = apply("fabs", rows[other, at])
        is_larger = apply("lt", largest, size)
        place = apply("where", is_larger, float(other), place)
        largest = apply("where", is_larger, size, largest)
    for other in range(at + 1, len(rows)):
        swaps = apply("eq", place, float(other))
        rows[[at, other]] = elementwise(apply, "where", swaps, rows[[other, at]], rows[[at, other]])
    return place


def _triangular_solve(
    context: Context,
    matrices: np.ndarray,
    sides: np.ndarray,
    *,
    left_side: bool,
    lower: bool,
    transpose_a: bool,
    conjugate_a: bool,
    unit_diagonal: bool,
) -> np.ndarray:
    """X in A·X = B, by substitution. X·A = B is its transpose. A real matrix is its own conjugate."""
    apply = context.apply
    is_transposed = transpose_a == left_side

    def solve(matrix: np.ndarray, side: np.ndarray) -> Arrays:
        matrix = matrix.T if is_transposed else matrix
        rows = side if left_side else side.T
        order = range(len(rows))[:: 1 if lower != is_transposed else -1]
        for count, at in enumerate(order):
            for known in order[:count]:
                rows[at] = _less_multiple(apply, rows[at], matrix[at, known], rows[known])
            if not unit_diagonal:
                rows[at] = elementwise(apply, "div", rows[at], matrix[at, at])
        return [side]

    return _for_each_matrix(solve, matrices, sides)[0]


def _linear_solve(context: Context, *arrays: np.ndarray, const_lengths: Any, jaxprs: Any) -> Arrays:
    """The operands are the constants of four programs, of which `solve` is the third, and then the right-hand side."""
    first = const_lengths.matvec + const_lengths.vecmat
    return context.unroll(jaxprs.solve, [*arrays[first : first + const_lengths.solve], *arrays[sum(const_lengths) :]])


RULES: dict[str, Rule] = {
    "cholesky": _cholesky,
    "lu": _lu,
    "triangular_solve": _triangular_solve,
    "custom_linear_solve": _linear_solve,
}
