"""A run of instructions in LLVM's language, which becomes a function of its own.

LLVM's time grows with the square of a function's length, so a kernel is cut into pieces. In the text, {V}, {I}, {M} and
{P} stand for vectors of floats, integers, truths and addresses, with a lane for each draw.
"""

from typing import Any, NamedTuple

ARGUMENTS = "ptr noalias %fixed, ptr noalias %work"
_EVERY_LANE = "{M} splat (i1 true)"


class Place(NamedTuple):
    """A position in `%work` or `%fixed`, counted in vectors: `first + spacing · at`."""

    memory: str
    first: int
    spacing: int = 0
    at: str = ""  # a vector of floats
    varying: bool = False  # whether that may differ between lanes


class Piece:
    """The body of one function, with the values that it has worked out or loaded so far."""

    def __init__(self, lanes: int) -> None:
        self.lines: list[str] = []
        self.names: dict[Any, str] = {}  # of the values that it holds
        self._lanes = lanes
        self._done: dict[str, str] = {}

    def put(self, instruction: str) -> str:
        """Add an instruction, and return the name of its result."""
        name = f"%n{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def pure(self, instruction: str) -> str:
        """`put`, for an instruction that reads no memory, and so need not be repeated."""
        if instruction not in self._done:
            self._done[instruction] = self.put(instruction)
        return self._done[instruction]

    def load(self, place: Place) -> str:
        address = self._address(place)
        if place.varying:
            return self.put(f"call {{V}} @llvm.masked.gather({{P}} {address}, i32 8, {_EVERY_LANE}, {{V}} poison)")
        return self.put(f"load {{V}}, ptr {address}, align 8")

    def store(self, place: Place, value: str) -> str:
        """The line that stores a value. The caller adds it where it belongs."""
        address = self._address(place)
        if place.varying:
            return f"call void @llvm.masked.scatter({{V}} {value}, {{P}} {address}, i32 8, {_EVERY_LANE})"
        return f"store {{V}} {value}, ptr {address}"

    def _address(self, place: Place) -> str:
        """A pointer; or if the place differs between lanes, a vector of them."""
        width, base = self._lanes, place.memory
        if place.varying:
            whole = self.pure(f"fptosi {{V}} {place.at} to {{I}}")
            scaled = self.pure(f"mul {{I}} {whole}, splat (i64 {width * place.spacing})")
            firsts = ", ".join(f"i64 {width * place.first + lane}" for lane in range(width))
            offsets = self.pure(f"add {{I}} {scaled}, <{firsts}>")
            return self.pure(f"getelementptr double, ptr {base}, {{I}} {offsets}")
        if place.at:
            of_first_lane = self.pure(f"extractelement {{V}} {place.at}, i32 0")
            whole = self.pure(f"fptosi double {of_first_lane} to i64")
            offset = self.pure(f"mul i64 {whole}, {width * place.spacing}")
            base = self.pure(f"getelementptr double, ptr {base}, i64 {offset}")
        return self.pure(f"getelementptr double, ptr {base}, i64 {width * place.first}")
