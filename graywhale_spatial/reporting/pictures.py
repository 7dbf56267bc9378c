"""A figure as a page holds it, and as files for a paper."""

import base64
import re
import warnings
from typing import NamedTuple

from matplotlib.figure import Figure

from graywhale_spatial.reporting.canvas import Canvas, rendered
from graywhale_spatial.runtime.progress import note

_LARGEST_SVG = 250_000  # characters; a busier figure is smaller as a PNG
_TALLEST_PNG = 16_000  # pixels
_PAGE_DPI = 170
_PRINT_DPI = 300


class Picture(NamedTuple):
    source: str  # a data address
    files: dict[str, bytes]  # by extension
    remark: str


def picture_of(figure: Figure, *, export: bool) -> Picture:
    """The page gets SVG, which prints sharply, unless that would be large."""
    has_more_fonts, lacking = figure.find_fonts() if isinstance(figure, Canvas) else (False, "")
    remark = (
        f"No font on the computer that made this figure has the letters {lacking[:12]}, so they may show as boxes. "
        "Install one that has them, such as Noto Sans CJK, and make it again."
        if lacking
        else ""
    )
    if remark:
        note(remark)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # The remark says so once.
        # Text that is left as text is drawn by the browser, which may have those letters.
        text = rendered(figure, "svg", _PAGE_DPI, **{"svg.fonttype": "none" if lacking else "path"}).decode()
        text = re.sub(r'<!--.*?-->| id="[a-zA-Z0-9.]+_\d+"', "", text[text.index("<svg") :], flags=re.DOTALL)
        text = re.sub(r"\s+", " ", text if lacking else re.sub(r"(?<=\d\d\.\d\d)\d+", "", text)).replace("> <", "><")
        kind = "svg+xml"
        content = text.encode()
        if len(text) > _LARGEST_SVG:
            kind = "png"
            content = rendered(figure, "png", min(_PAGE_DPI, _TALLEST_PNG / figure.get_figheight()))
        files = {}
        if export:  # Journals ask for TrueType in PDF, which not every font can be embedded as.
            files["pdf"] = rendered(figure, "pdf", _PRINT_DPI, **{"pdf.fonttype": 3 if has_more_fonts else 42})
            files["png"] = rendered(figure, "png", _PRINT_DPI)
    return Picture(f"data:image/{kind};base64,{base64.b64encode(content).decode()}", files, remark)
