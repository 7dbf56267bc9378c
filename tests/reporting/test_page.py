import base64
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from graywhale_spatial.reporting import style
from graywhale_spatial.reporting.fit_tables import probability, with_interval
from graywhale_spatial.reporting.page import Badge, Link, Page, number
from graywhale_spatial.runtime.errors import InputError


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (21146.4, "21,146"),
        (0.981, "0.9810"),
        (-1.5, "−1.500"),
        (3.214e-7, "3.21e-07"),
        (np.int64(12000), "12,000"),
        (0.0, "0"),
        (np.nan, "–"),
        (-np.inf, "−∞"),
    ],
)
def test_numbers_are_written_for_reading(value, text):
    assert number(value) == text


def test_intervals_and_chances_claim_no_more_than_is_known():
    assert with_interval(18900.2, 21146.4, 23600.0) == "21,146 (18,900–23,600)"
    assert with_interval(1 - 1e-15, 1.0, 1 + 1e-15) == "1.00" and number(9.99996) == "10.00"
    assert with_interval(-0.25, 0.3, 0.8) == "0.300 (−0.250 to 0.800)"
    assert with_interval(np.nan, 0.5, np.nan) == with_interval(0.5, 0.5, 0.5) == "0.500"
    assert [probability(each) for each in (1.0, 0.5, 0.0, np.nan)] == [">0.99", "0.50", "<0.01", "–"]


def test_a_table_formats_each_column_by_its_content():
    page = Page("t")
    columns = {"year": [1999.0, np.nan], "count": [12000, 3], "risk": [0.25, np.nan], "ok": [True, None]}
    page.table(pd.DataFrame(columns), formats={"risk": "{:.0%}"})
    assert re.findall(r"<td[^>]*>(.*?)</td>", page.html()) == ["1999", "12,000", "25%", "yes", "–", "3", "–", "–"]


def test_text_is_escaped_wherever_it_stands():
    text = '"><script>{{ 7 * 7 }}'
    page = Page(text, text, kind=text)
    page.verdict(text, [text], text=text)
    page.facts({text: text})
    for _ in range(3):
        page.section(text)
    page.subsection(text)
    page.paragraph(text, Badge(text), Link(text, "javascript:alert(1)#a b"))
    page.bullets([text, (text, text)])
    page.table(pd.DataFrame({text: [text, Link(text, text)]}), text)
    page.figure(Figure(), text)
    html = page.html()
    assert "<script" not in html
    assert '"&gt;' not in html
    assert 'href="javascript%3Aalert%281%29%23a%20b"' in html


def test_a_figure_is_valid_svg_unless_a_png_is_smaller():
    page = Page("t")
    for points in (10, 4000):
        figure, (ax,) = style.panels(["a -- b -->"])
        ax.plot(*np.random.default_rng(1).random((2, points)), ".")
        page.figure(figure, "c")
    (vector, drawing), (raster, _) = re.findall(r'src="data:image/(.*?);base64,(.*?)"', page.html())
    assert (vector, raster) == ("svg+xml", "png")
    root = ElementTree.fromstring(base64.b64decode(drawing))
    used = {value[1:] for each in root.iter() for key, value in each.items() if key.endswith("href")}
    assert used and used <= {each.get("id") for each in root.iter()}


def test_a_failed_write_is_an_input_error(tmp_path):
    (tmp_path / "file").write_text("earlier")
    with pytest.raises(InputError, match="cannot write"):
        Page("t").write(tmp_path / "file" / "page.html")
    assert (tmp_path / "file").read_text() == "earlier"


def test_colours_are_distinct_and_ignore_order():
    names = [f"group {index}" for index in range(40)]
    assert style.colours(names) == style.colours(names[::-1])
    assert len(set(style.colours(names).values())) == 40


def test_names_stay_text_in_figures_and_no_setting_changes():
    before, names = dict(matplotlib.rcParams), ["_hidden", r"$\nosuchcommand$", r"\$ and $"]
    figure, _ = style.panels(names, xlabel=names[1], ylabel=names[1], legend=names)
    style.legend(figure, {name: style.line_key("red") for name in names})
    Page("t").figure(figure, "Mathtext would fail to draw this.")
    assert [text.get_text().replace(r"\$", "$") for text in figure.legends[0].get_texts()] == names
    assert dict(matplotlib.rcParams) == before
