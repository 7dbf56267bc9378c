"""The manual is true: its examples run, its links lead somewhere, and its references are complete."""

import ast
import inspect
import itertools
import json
import re
import shutil
import subprocess
import sys
import tomllib

import manual
import pytest
from manual import PAGES, ROOT

import graywhale_spatial as gw
from graywhale_spatial.engine.year import ORDER
from graywhale_spatial.runtime import limits

COSTLY_PAGES = [page for page in PAGES if any(block.costly for block in manual.blocks(page))]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.fixture
def follow(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.py"))
    for module in ROOT.glob("examples/*.py"):  # Other tests have imported these very files.
        (tmp_path / "examples" / module.name).symlink_to(module)
    monkeypatch.chdir(tmp_path)
    reader = manual.Reader(monkeypatch.chdir)
    return lambda blocks: [reader.follow(block) for block in blocks if block.runs]


@each(PAGES)
def test_the_examples_before_the_first_fit_run(page, follow):
    follow(itertools.takewhile(lambda block: not block.costly, manual.blocks(page)))


@pytest.mark.slow
@each(COSTLY_PAGES)
def test_all_the_examples_run(page, follow):
    follow(manual.blocks(page))


@each(PAGES)
def test_even_examples_that_are_not_run_use_real_names_and_options(page, monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    commands = manual.commands()
    assert not re.search(r"^ {4}graywhale ", manual.prose(page), re.MULTILINE), "put commands in a ```sh block"
    for block in manual.blocks(page):
        assert block.marks.keys() <= {"file", "output", "fails", "skip", "from", "trial"}, block.place
        if re.search(r"^(\$ )?graywhale [^<]", block.text, re.MULTILINE) and "output" not in block.marks:
            assert block.lines(), f"{block.place}: put commands in a ```sh block, without a prompt"
        if "from" in block.marks:
            assert " ".join(block.text.split()) in " ".join(text_of(block.marks["from"]).split()), block.place
        elif block.language == "python":
            ast.parse(block.text, block.place)
        elif block.language == "json" and block.runs:
            json.loads(block.text)
        for program, name, *arguments in (manual.without_redirection(words)[0] for words in block.lines()):
            if program == "graywhale" and not name.startswith("-") and "--help" not in arguments:
                commands[name].make_context(name, arguments)
    assert set(re.findall(r"\bgw\.([a-zA-Z]\w*)", page.read_text(encoding="utf-8"))) <= set(gw.__all__)


@each(PAGES)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!\w+:|\w\))([^)#\s]*)#?([^)\s]*)\)", manual.prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", manual.prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


@pytest.mark.parametrize(
    "example",
    [
        "```sh\ngraywhale check no-such-file\n```",
        "```sh fails\ngraywhale check enp-2009\n```",
        "```python\nprint(1)\n```\n```text output\n2\n```",
        '```json\n{"extends": "enp-2009", "yaers": {}}\n```',
    ],
)
def test_a_wrong_example_is_caught(example, follow, tmp_path):
    (tmp_path / "page.md").write_text(example)
    with pytest.raises((AssertionError, gw.InputError)):
        follow(manual.blocks(tmp_path / "page.md"))


def test_the_api_reference_has_every_public_name_and_each_functions_arguments():
    reference = text_of("docs/api.md")
    assert [name for name in gw.__all__ if not re.search(rf"`{name}[`(]", reference)] == []
    for name in gw.__all__:
        if inspect.isfunction(function := getattr(gw, name)):
            bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
            line = f"`{name}{inspect.Signature(bare)}`"
            assert reference.count(line), f"docs/api.md should have {line}"


def test_the_command_line_reference_has_every_command_with_exactly_its_options():
    sections = dict(re.findall(r"^### (\S+)\n(.*?)(?=^##|\Z)", text_of("docs/command-line.md"), re.M | re.S))
    commands = manual.commands()
    assert sections.keys() == commands.keys()
    for name, command in commands.items():
        options = {flag for each in command.params for flag in each.opts if flag.startswith("--")} - {"--plugin"}
        assert set(re.findall(r"--[a-z][a-z-]*", sections[name])) == options, name


def test_the_page_of_limits_has_every_limit():
    rows = re.findall(r"\| ([\d,]+) \| `([A-Z_]+)` \|", text_of("docs/limits.md"))
    stated = {name: int(number.replace(",", "")) for number, name in rows}
    assert stated == {name: value for name, value in vars(limits).items() if name.isupper()}


def test_every_shipped_table_has_its_source_told():
    tables = {path.name for path in ROOT.glob("data/*.csv")}
    assert tables == json.loads(text_of("data/sources.json")).keys()
    assert tables | {path.name for path in ROOT.glob("data/published/*")} <= set(
        re.findall(r"`(.*?)`", text_of("data/README.md"))
    )


def test_the_citation_is_of_this_version():
    assert f"\nversion: {tomllib.loads(text_of('pyproject.toml'))['project']['version']}\n" in text_of("CITATION.cff")


def test_the_contents_list_every_page():
    listed = set(re.findall(r"\]\((.*)\)", text_of("docs/index.md")))
    assert {page.name for page in ROOT.glob("docs/*") if page.suffix in (".md", ".ipynb")} - listed == {"index.md"}


@pytest.mark.slow
def test_the_site_builds_with_its_search_equations_and_reference(browser, tmp_path):
    pytest.importorskip("sphinx")
    options = ["--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs", ROOT, tmp_path / "site"]
    subprocess.run([sys.executable, "-m", "sphinx", *options], check=True)
    page, site = browser.new_context(offline=True).new_page(), (tmp_path / "site").as_uri()
    page.goto(f"{site}/docs/model.html")
    assert page.locator("math mfrac").count() > 4 and "$$" not in page.inner_text("article")
    page.goto(f"{site}/docs/reference.html")
    assert "by bisection on the same futures" in page.inner_text("article")
    page.goto(f"{site}/search.html?q=catalogue")
    page.get_by_role("article").or_(page.locator("#search-results")).get_by_text("Hunts of whole").first.wait_for()


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads(text_of("docs/workshop.ipynb"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["rival"].verdict != "not converged" and (tmp_path / "workshop/trial/index.html").is_file()


@pytest.mark.parametrize("page", ["model.md", "extending.md"])
def test_the_stages_of_a_year_are_listed_in_the_engines_order(page):
    listed = re.findall(r"^\| `([A-Z]+)` \|", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.MULTILINE)
    assert listed == [stage.name for stage in ORDER]
