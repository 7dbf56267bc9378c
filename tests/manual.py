"""Finds and runs the examples in the manual. CONTRIBUTING.md states the convention."""

import contextlib
import io
import json
import re
import shlex
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import graywhale_spatial as gw
from graywhale_spatial import cli

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    ROOT / "data/README.md",
    *sorted(ROOT.glob("docs/*.md")),
]
SHELLS = ("sh", "bash", "shell", "console")

_FENCE = re.compile(r"^( *)```(\S*)([^\n]*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
_COSTLY = re.compile(
    r"graywhale (fit|reproduce)\b|\bgw\.(fit|catch_limit|reproduce|log_likelihood|grid)\(|\.simulate\("
)


@dataclass(frozen=True)
class Block:
    place: str
    language: str
    marks: dict
    text: str

    @property
    def runs(self):
        return not self.marks.keys() & {"skip", "from"}

    @property
    def costly(self):
        """Whether it compiles a model. What follows it on the page may need its results."""
        return self.runs and bool(_COSTLY.search(self.text))

    def lines(self):
        """A shell block's `graywhale` and `cd` lines, each as its words."""
        joined = self.text.replace("\\\n", " ").splitlines() if self.language in SHELLS else []
        return [shlex.split(line, comments=True) for line in joined if line.split()[:1] in (["graywhale"], ["cd"])]


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(
            f"{page.name}:{text.count(chr(10), 0, found.start()) + 1}",
            found[2],
            dict(mark.partition("=")[::2] for mark in found[3].split()),
            textwrap.dedent(found[4]),
        )
        for found in _FENCE.finditer(text)
    ]


def prose(page):
    return _FENCE.sub("", page.read_text(encoding="utf-8"))


def commands():
    """The command line's commands, by name."""
    return cli.command().commands


def without_redirection(words):
    return (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)


class Reader:
    """Follows one page from the top, in the current folder and in this process, so that compilations are shared."""

    def __init__(self, change_folder):
        self.change_folder, self.names, self.printed = change_folder, {"__name__": "__main__"}, ""

    def follow(self, block):
        if "file" in block.marks:
            Path(block.marks["file"]).write_text(block.text, encoding="utf-8")
        elif "output" in block.marks:
            shown = ".*".join(re.escape(" ".join(part.split())) for part in block.text.split("..."))
            assert re.search(shown, " ".join(self.printed.split())), f"{block.place}: it printed\n{self.printed}"
        elif "trial" in block.marks:
            gw.load_trial(json.loads(block.text))
        elif block.language == "json":
            if (document := json.loads(block.text)).keys() & {"stocks", "extends"}:
                gw.load(document)
        elif block.language == "python" or block.language in SHELLS:
            with contextlib.redirect_stdout(io.StringIO()) as stream, contextlib.redirect_stderr(stream):
                if block.language == "python":
                    exec(compile(block.text, block.place, "exec"), self.names)
                for words in block.lines():
                    self._shell(words, block, stream)
            self.printed = stream.getvalue()

    def _shell(self, words, block, stream):
        if words[0] == "cd":
            return self.change_folder(words[1])
        words, target = without_redirection(words)
        status, results = 0, io.StringIO() if target else stream
        with mock.patch.object(sys, "argv", words), contextlib.redirect_stdout(results):
            try:
                cli.main()
            except SystemExit as ending:
                status = ending.code or 0
        assert status == (2 if "fails" in block.marks else 0), (
            f"{block.place}: {shlex.join(words)}\n{stream.getvalue()}"
        )
        if target:
            Path(target).write_text(results.getvalue(), encoding="utf-8")
