"""From the graph to LLVM's language. Each number is a vector with a lane for each of several draws.

    void kernel(double *fixed, double *draws, double *results, double *work, int64 count)

`fixed` is [number, lane], `draws` [row, count] and `results` [result, count], with `count` a multiple of the lanes.
`work` holds the draws, the tables, and the numbers that pass from one piece to another.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from graywhale_spatial.backend.kernels import elementary
from graywhale_spatial.backend.kernels.graph import TRUTHS, Graph, Loop, Node, Number
from graywhale_spatial.backend.kernels.pieces import ARGUMENTS, Piece, Place

_LONGEST_PIECE = 600  # lines
_LONG_LIST = 24  # items, which a loop then copies
_INSTRUCTIONS = {
    **{name: f"f{name} contract {{V}}" for name in ("add", "sub", "mul")},
    **{name: f"f{name} {{V}}" for name in ("div", "neg")},
    **{name: f"fcmp o{name} {{V}}" for name in ("lt", "le", "eq")},
    "ne": "fcmp une {V}",
}

# As in XLA, numbers below 1e-308 count as zero while a kernel runs. An x86 processor is very slow with them.
_FLUSH = """%control = alloca i32
call void @llvm.x86.sse.stmxcsr(ptr %control)
%usual = load i32, ptr %control
%flushing = or i32 %usual, 32832
store i32 %flushing, ptr %control
call void @llvm.x86.sse.ldmxcsr(ptr %control)"""
_RESTORE = """store i32 %usual, ptr %control
call void @llvm.x86.sse.ldmxcsr(ptr %control)"""

# Copies vectors between `work` and other memory, whose rows lie `spacing` floats apart. There can be tens of thousands
# of them, and a loop over their places takes no time to compile.
_COPY = """define internal void @{name}(ptr %work, ptr %places, i64 %length, ptr %other, i64 %spacing) #0 {{
begin:
br label %copy
copy:
%row = phi i64 [0, %begin], [%next, %copy]
%place.at = getelementptr i32, ptr %places, i64 %row
%place = load i32, ptr %place.at
%inside = getelementptr {{V}}, ptr %work, i32 %place
%offset = mul i64 %row, %spacing
%outside = getelementptr double, ptr %other, i64 %offset
%value = load {{V}}, ptr {source}, align 8
store {{V}} %value, ptr {target}, align 8
%next = add i64 %row, 1
%more = icmp slt i64 %next, %length
br i1 %more, label %copy, label %end
end:
ret void
}}"""


def module(graph: Graph, results: Sequence[Number], lanes: int, *, is_x86: bool) -> tuple[str, int]:
    """The text of the kernel's module, and the number of floats that `work` must hold."""
    writer = _Writer(graph, results, lanes)
    lines = [
        "define void @kernel(ptr %fixed, ptr %all_draws, ptr %all_results, ptr %work, i64 %count) #0 {",
        _FLUSH if is_x86 else "",
        *writer.calls(graph.outermost),
        "br label %begin\nbegin:\nbr label %batch\nbatch:\n%first = phi i64 [0, %begin], [%next, %again]",
        *(f"%{each} = getelementptr double, ptr %all_{each}, i64 %first" for each in ("draws", "results")),
        writer.copy("copy_in", range(graph.rows), "%draws", "%count"),
        *writer.calls(graph.over_draws),
        writer.copy("copy_out", writer.results, "%results", "%count"),
        f"br label %again\nagain:\n%next = add i64 %first, {lanes}\n%more = icmp slt i64 %next, %count",
        "br i1 %more, label %batch, label %end\nend:",
        _RESTORE if is_x86 else "",
        "ret void\n}",
        _COPY.format(name="copy_in", source="%outside", target="%inside"),
        _COPY.format(name="copy_out", source="%inside", target="%outside"),
        *writer.definitions,
        *(elementary.definition(name, operands, lanes) for name, operands in writer.functions.items()),
        "attributes #0 = { nounwind }",
    ]
    text = "\n".join(lines)
    for short, kind in {"V": "double", "I": "i64", "M": "i1", "P": "ptr"}.items():
        text = text.replace(f"{{{short}}}", f"<{lanes} x {kind}>")
    return text, writer.work * lanes


def _as_float(truth: str) -> str:
    """The instruction that turns a vector of truths into 1s and 0s. Few truths need it."""
    return f"select {{M}} {truth}, {{V}} {elementary.literal(1.0)}, {{V}} zeroinitializer"


def _inputs(node: Node) -> tuple[Number, ...]:
    if node.operation == "carried":
        return (*node.loop.carried[node], node.loop.entering, node.loop.going)
    return node.operands


def _needed_for(results: Sequence[Number]) -> Iterator[Node]:
    """Each node on which the results depend, once."""
    seen = set()
    left = list(results)[::-1]
    while left:
        node = left.pop()
        if isinstance(node, Node) and node not in seen:
            seen.add(node)
            yield node
            left += _inputs(node)


def _loop_behind(node: Node) -> Loop | None:
    """The loop whose result this is."""
    return node.operands[-1].loop if node.operation in ("last", "stacked") else None


class _Writer:
    """The writer of a kernel's pieces.

    A node is written when it is first needed, into the body of its own loop. What is not needed is left out.
    """

    def __init__(self, graph: Graph, results: Sequence[Number], lanes: int) -> None:
        self._lanes = lanes
        self.work = graph.rows  # vectors; the draws come first
        self.definitions: list[str] = []
        self.functions: dict[str, int] = {}  # each one's number of operands
        self._bodies: dict[Loop, list[Piece | Loop]] = defaultdict(list)
        self._made: dict[Node, tuple[Piece, int] | None] = {}  # the piece and the line that compute it, if any does
        self._places: dict[Node, Place] = {}
        self._going: dict[Loop, Place] = {}
        self._of_loop: dict[Loop, list[Node]] = defaultdict(list)  # what it must carry and stack
        self._readers: dict[Node, list[Node]] = defaultdict(list)  # of each carried number, while its loop runs
        for node in _needed_for(results):
            if node.operation in ("carried", "stacked"):
                self._of_loop[_loop_behind(node) or node.loop].append(node)
            for each in () if _loop_behind(node) else _inputs(node):
                if isinstance(each, Node) and each.operation == "carried":
                    self._readers[each].append(node)
        self._copies: dict[Node | str, Place] = {}
        self._outermost = graph.outermost
        self.results = list(map(self._in_work, results))

    def copy(self, function: str, places: Sequence[int], other: str, spacing: str | int) -> str:
        """The line that copies vectors into or out of these places of `work`."""
        if not places:
            return ""
        table = f"@places{len(self.definitions)}"
        items = ", ".join(f"i32 {each}" for each in places)
        self.definitions.append(f"{table} = private constant [{len(places)} x i32] [{items}]")
        return f"call void @{function}(ptr %work, ptr {table}, i64 {len(places)}, ptr {other}, i64 {spacing})"

    def calls(self, loop: Loop) -> Iterator[str]:
        """The lines that run a loop's body once. Its pieces join the `definitions`."""
        for part in self._bodies[loop]:
            name = f"part{len(self.definitions)}"
            if isinstance(part, Piece):
                lines = [f"define internal void @{name}({ARGUMENTS}) #0 {{", *part.lines, "ret void\n}"]
                self.definitions.append("\n".join(lines))
                yield f"call void @{name}(ptr %fixed, ptr %work)"
                continue
            self.definitions.append(f"; {name} is a loop")
            yield f"br label %{name}.test\n{name}:"
            yield from self.calls(part)
            yield f"br label %{name}.test\n{name}.test:"
            yield f"%{name}.at = getelementptr {{V}}, ptr %work, i64 {self._going[part].first}"
            yield f"%{name}.each = load {{V}}, ptr %{name}.at"
            yield f"%{name}.which = fcmp une {{V}} %{name}.each, zeroinitializer"
            yield f"%{name}.any = call i1 @llvm.vector.reduce.or({{M}} %{name}.which)"
            yield f"br i1 %{name}.any, label %{name}, label %{name}.end\n{name}.end:"

    def _room(self, vectors: int = 1) -> Place:
        self.work += vectors
        return Place("%work", self.work - vectors, 1)

    def _after(self, loop: Loop, *numbers: Number) -> Piece:
        """The piece at the end of a loop's body, once these numbers have been written."""
        left = [each for each in numbers if isinstance(each, Node) and each not in self._made][::-1]
        while left:
            if (node := left[-1]) in self._made:
                left.pop()
            elif inner := _loop_behind(node):
                if inner not in self._going:
                    self._write_loop(inner)
                if node.operation == "last":
                    self._places[node] = self._places[node.operands[0]]
                self._made[node] = None
            elif missing := [each for each in node.operands if isinstance(each, Node) and each not in self._made]:
                left += missing[::-1]
            else:
                self._made[node] = self._write(node)
        body = self._bodies[loop]
        if not body or not isinstance(body[-1], Piece) or len(body[-1].lines) > _LONGEST_PIECE:
            body.append(Piece(self._lanes))
        return body[-1]  # type: ignore[return-value]

    def _value(self, number: Number, piece: Piece) -> str:
        """The name of a number in a piece, as a vector of floats."""
        if not isinstance(number, Node):
            return elementary.literal(number)
        if number not in piece.names:
            truth = piece.names.get((number, bool))
            piece.names[number] = piece.put(_as_float(truth)) if truth else piece.load(self._place_of(number, piece))
        return piece.names[number]

    def _truth(self, number: Number, piece: Piece) -> str:
        if (number, bool) in piece.names:
            return piece.names[number, bool]
        return piece.pure(f"fcmp une {{V}} {self._value(number, piece)}, zeroinitializer")

    def _place_of(self, node: Node, reader: Piece) -> Place:
        """Where a number lies in memory. The piece that computes it stores it there, just after its line."""
        if node.operation == "item":
            table, index = node.operands
            start, step = node.detail
            return self._within(table, start, step, index, reader)
        if node not in self._places:
            maker, line = self._made[node]  # type: ignore[misc]
            place = self._room()
            if node.operation in TRUTHS:
                maker.names[node] = f"%float{line}"
                maker.lines[line] += f"\n%float{line} = {_as_float(maker.names[node, bool])}"
            maker.lines[line] += f"\n%at{line} = getelementptr {{V}}, ptr %work, i64 {place.first}"
            maker.lines[line] += f"\nstore {{V}} {maker.names[node]}, ptr %at{line}"
            self._places[node] = place
        return self._places[node]

    def _in_work(self, number: Number) -> int:
        """A position in `work` that holds the number once it is known. It is copied there if need be."""
        loop = number.loop if isinstance(number, Node) else self._outermost
        piece = self._after(loop, number)
        if isinstance(number, Node) and not (number.operation == "item" and isinstance(number.operands[1], Node)):
            place = self._place_of(number, piece)
            if place.memory == "%work":
                return place.first
        key = number if isinstance(number, Node) else elementary.literal(number)
        if key not in self._copies:
            self._copies[key] = self._room()
            self._store(loop, self._copies[key], number)
        return self._copies[key].first

    def _within(self, table: Node, start: int, step: int, index: Number, piece: Piece) -> Place:
        memory, first, spacing, *_ = self._places[table]
        if isinstance(index, Node):
            return Place(memory, first + spacing * start, spacing * step, self._value(index, piece), index.varying)
        return Place(memory, first + spacing * (start + step * int(index)))

    def _store(self, loop: Loop, place: Place, number: Number) -> None:
        piece = self._after(loop, number)
        piece.lines.append(piece.store(place, self._value(number, piece)))

    def _write(self, node: Node) -> tuple[Piece, int] | None:
        """Write a node, and return its piece and line. Tables and their items have none: each piece loads its own."""
        if node.operation in ("fixed", "draws"):
            self._places[node] = Place("%fixed" if node.operation == "fixed" else "%work", 0, 1)
        elif node.operation == "listed":
            self._write_list(node)
        elif node.operation != "item":
            piece = self._after(node.loop)
            piece.names[(node, bool) if node.operation in TRUTHS else node] = piece.put(self._instruction(node, piece))
            return piece, len(piece.lines) - 1
        return None

    def _instruction(self, node: Node, piece: Piece) -> str:
        operation, operands = node.operation, node.operands
        if operation == "not":
            return f"xor {{M}} {self._truth(operands[0], piece)}, splat (i1 true)"
        if operation in ("and", "or"):
            return f"{operation} {{M}} {', '.join(self._truth(each, piece) for each in operands)}"
        if operation == "where":
            yes, no = (self._value(each, piece) for each in operands[1:])
            return f"select {{M}} {self._truth(operands[0], piece)}, {{V}} {yes}, {{V}} {no}"
        if operation == "masked":
            bits = piece.put(f"bitcast {{V}} {self._value(operands[0], piece)} to {{I}}")
            kept = piece.put(f"and {{I}} {bits}, splat (i64 {int(operands[1])})")
            return f"bitcast {{I}} {kept} to {{V}}"
        values = [self._value(each, piece) for each in operands]
        if operation in _INSTRUCTIONS:
            return f"{_INSTRUCTIONS[operation]} {', '.join(values)}"
        if operation in elementary.BUILT_IN:
            return f"call {{V}} @llvm.{operation}({{V}} {values[0]})"
        self.functions[operation] = len(values)
        return f"call {{V}} @each_{operation}({', '.join(f'{{V}} {each}' for each in values)})"

    def _write_list(self, table: Node) -> None:
        length, how = table.detail
        operands = table.operands
        self._places[table] = first = self._room(length)
        if length < _LONG_LIST:
            for at, each in enumerate(operands[:length]):
                self._store(table.loop, Place("%work", first.first + at), each)
        else:
            places = list(map(self._in_work, operands[:length]))
            piece = self._after(table.loop)
            target = piece.put(f"getelementptr {{V}}, ptr %work, i64 {first.first}")
            piece.lines.append(self.copy("copy_out", places, target, self._lanes))
        for index, change in zip(operands[length::2], operands[length + 1 :: 2], strict=True):
            piece = self._after(table.loop)
            place = self._within(table, 0, 1, index, piece)
            value = self._value(change, piece)
            if how == "add":
                value = piece.put(f"fadd {{V}} {piece.load(place)}, {value}")
            piece.lines.append(piece.store(place, value))

    def _write_loop(self, loop: Loop) -> None:
        """Write a whole loop."""
        assert loop.outer is not None
        wanted = set(self._of_loop[loop])
        self._going[loop] = self._room()
        carried = {node: pair for node, pair in loop.carried.items() if node in wanted}
        tables = [node for node in self._of_loop[loop] if node.operation == "stacked"]
        first = self._room(sum(table.detail for table in tables)).first
        self._places.update((table, Place("%work", first + at, len(tables))) for at, table in enumerate(tables))
        self._places.update((node, self._room()) for node in carried)
        self._made.update(dict.fromkeys(carried))
        for node, (start, _) in carried.items():
            self._store(loop.outer, self._places[node], start)
        self._store(loop.outer, self._going[loop], loop.entering)
        for table in tables:
            value, turn = table.operands
            piece = self._after(loop, value, turn)
            piece.lines.append(piece.store(self._within(table, 0, 1, turn, piece), self._value(value, piece)))
        self._store(loop, self._going[loop], loop.going)
        self._write_next_values(loop, {node: value for node, (_, value) in carried.items() if value is not node})
        self._bodies[loop.outer].append(loop)

    def _write_next_values(self, loop: Loop, values: dict[Node, Number]) -> None:
        """Each overwrites the last, once all that read that are written.

        Some readers cannot be written ahead. The value then waits in a place of its own until the end of the turn.
        """
        waiting = {}
        for node, value in values.items():
            readers = self._readers[node]
            if all(each.loop is loop and each.operation not in ("item", "carried") for each in readers):
                self._after(loop, value, *readers)
                self._store(loop, self._places[node], value)
            else:
                waiting[node] = self._room()
                self._store(loop, waiting[node], value)
        for node, place in waiting.items():
            piece = self._after(loop)
            piece.lines.append(piece.store(self._places[node], piece.load(place)))
