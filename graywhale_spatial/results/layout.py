"""Where each of a fit's numbers lies in a matrix that holds them all."""

from collections.abc import Mapping, Sequence

import numpy as np


class Layout:
    """The numbers of named parameters and outputs, as the rows of one matrix."""

    def __init__(self, parameters: Sequence[str], shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.parameters = list(parameters)
        self.shapes = dict(shapes)
        ends = np.cumsum([len(parameters), *(np.prod(each, dtype=int) for each in shapes.values())]).tolist()
        self.rows = {name: slice(*pair) for name, *pair in zip(shapes, ends, ends[1:], strict=False)}
        self.size = ends[-1]

    def joined(
        self,
        parameters: Mapping[str, np.ndarray],
        outputs: Mapping[str, np.ndarray],
        count: int,
        kept: np.ndarray | None = None,
    ) -> np.ndarray:
        """The matrix [number, count] of parameters and outputs whose last axis has that length.

        `kept` [number] picks some of the numbers.
        """
        arrays = [*(parameters[name] for name in self.parameters), *(outputs[name] for name in self.shapes)]
        parts = [np.reshape(each, (-1, count)) for each in arrays]
        if kept is not None:
            own = np.split(kept, np.cumsum([len(part) for part in parts]))
            parts = [part[rows] for part, rows in zip(parts, own, strict=False)]
        return np.concatenate(parts, dtype=float)

    def row(self, output: str, index: tuple[int, ...]) -> int:
        return self.rows[output].start + int(np.ravel_multi_index(index, self.shapes[output]))

    def output(self, table: np.ndarray, name: str) -> np.ndarray:
        """An output's part of a table [..., number], in its own shape."""
        return table[..., self.rows[name]].reshape((*table.shape[:-1], *self.shapes[name]))
