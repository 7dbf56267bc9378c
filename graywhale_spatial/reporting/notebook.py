"""The HTML that a notebook shows for a hypothesis, a fit, an outcome or a diagnostic. It needs no Matplotlib."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

from graywhale_spatial.hypothesis import description
from graywhale_spatial.results.statistics import MARK

if TYPE_CHECKING:
    from graywhale_spatial.diagnostics.result import Diagnostic
    from graywhale_spatial.hypothesis.declaration import Hypothesis
    from graywhale_spatial.management.outcome import Outcome
    from graywhale_spatial.results.fit import Fit


def of_hypothesis(hypothesis: Hypothesis) -> str:
    parts = [_elements("h3", [hypothesis.name]), _elements("p", [hypothesis.title, hypothesis.description])]
    for section in description.sections(hypothesis):
        parts += [_elements("h4", [section.heading]), _bullets(section.sentences)]
        if section.table:
            header, *body = section.table
            rows = [_row("th", header), *(_row("td", cells) for cells in body)]
            parts.append(f"<table>{''.join(rows)}</table>")
    return "\n".join(parts)


def of_fit(fit: Fit) -> str:
    parameters = fit.parameters.filter(["estimate", "sd", "q05", "q50", "q95", MARK])
    table = parameters.to_html(float_format="{:.5g}".format, na_rep="")
    heading = _elements("h3", [fit.name]) + _elements("p", [f"{fit.method}: {fit.verdict}"])
    return heading + _bullets(fit.warnings) + table


def of_outcome(outcome: Outcome) -> str:
    remarks = dict.fromkeys([*outcome.warnings, *outcome.fit_warnings, outcome.uncertainty, *outcome.notes])
    table = outcome.summary().to_html(float_format="{:.4g}".format, na_rep="", index=False)
    return _elements("h3", [outcome.name]) + _bullets(remarks) + table


def of_diagnostic(diagnostic: Diagnostic) -> str:
    title = f"{diagnostic._title} (flagged)" if diagnostic.flag else diagnostic._title
    table = diagnostic.table.to_html(index=False, float_format="{:.4g}".format, na_rep="")
    return _elements("h3", [title]) + _elements("p", [diagnostic.reading]) + table


def _elements(tag: str, texts: Iterable[str | None]) -> str:
    """An element for each text that is not empty."""
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts if text)


def _bullets(texts: Iterable[str]) -> str:
    return f"<ul>{_elements('li', texts)}</ul>"


def _row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{_elements(tag, [cell or ' ' for cell in cells])}</tr>"
