"""Blocks of rows that stand one under another in a file, set apart by headings, headers or blank lines."""

from dataclasses import dataclass, field

from graywhale_spatial.io.tables.grid import Grid, Line, advice, excerpt
from graywhale_spatial.runtime.errors import InputError


@dataclass(eq=False)
class TableBlock:
    """`heading` is the text above the rows, and `header` is there only if the block names its columns anew."""

    number: int
    heading: Line | None = None
    header: Line | None = None
    lines: list[Line] = field(default_factory=list)
    is_new_page: bool = False  # if the heading is only the header again


def numbered(blocks: list[TableBlock]) -> list[TableBlock]:
    """The blocks that have rows. Where there are headings, blank lines part nothing."""
    has_headings = any(block.heading and block.lines for block in blocks[1:])
    kept: list[TableBlock] = []
    for block in blocks:
        if kept and has_headings and not block.heading and block.header is kept[-1].header:
            kept[-1].lines += block.lines
        elif block.lines:
            block.number = len(kept) + 1
            kept.append(block)
    return kept


def chosen(grid: Grid, blocks: list[TableBlock], wanted: int | str | None) -> list[TableBlock]:
    """The blocks that the setting `block` keeps."""
    if not isinstance(wanted, int):
        if other := next((block for block in blocks[1:] if block.header is not blocks[0].header), None):
            raise second_block(grid, other, blocks[0])
        return blocks
    if wanted > max(1, len(blocks)):
        raise grid.error(f"`block` is {wanted}, but the number of blocks of rows is {max(1, len(blocks))}; correct it")
    if dropped := [line for block in blocks if block.number != wanted for line in block.lines]:
        grid.note("left out by `block`", *dropped)
    return blocks[wanted - 1 : wanted]


def second_block(grid: Grid, block: TableBlock, first: TableBlock) -> InputError:
    start = block.header or block.heading or block.lines[0]
    under = f", under {excerpt(block.heading)}" if block.heading else ""
    together = "" if block.header else ', or to "all" if they are one series'
    fix = advice("block", first.number, block.number)
    return grid.error(f"a second table starts here{under}; {fix}{together}", start)
