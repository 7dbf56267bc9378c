import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def outside():
    """The folder of other people's data files, which are not part of this repository."""
    folder = os.environ.get("GRAYWHALE_OUTSIDE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set GRAYWHALE_OUTSIDE_DATA to the folder of third-party data files")
    return Path(folder)


@pytest.fixture(scope="session")
def fitted():
    """`fitted(hypothesis, **options)`: a fit of a shipped hypothesis, made once for all the tests that need it."""
    import graywhale_spatial as gw

    return functools.cache(gw.fit)


@pytest.fixture(scope="session")
def graywhale():
    """`graywhale(*arguments, cwd=...)` runs the command in a process of its own, and returns it finished."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "graywhale_spatial.cli", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, check=False, **options)

    return run


def pytest_configure(config):
    """Tests, and the commands that they run, share their compilations through a cache beside pytest's own."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or each command would compile the package's source again.
    os.environ.setdefault("GRAYWHALE_CACHE_DIR", str(config.rootpath / ".pytest_cache" / "compiled"))
    from graywhale_spatial.backend.compilation import cache_on_disk

    cache_on_disk(Path(os.environ["GRAYWHALE_CACHE_DIR"]))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share fits and compilations, so one worker takes them all, unless they name another group."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}-{item.path.stem}"))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Most quick tests spend their time compiling, so their machine code is left unoptimised, as in JAX's own tests."""
    import jax

    optimised = "fitted" in item.fixturenames or any(item.get_closest_marker(each) for each in ("slow", "optimised"))
    jax.config.update("jax_disable_most_optimizations", not optimised)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(not optimised)


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: Playwright runs an event loop, and other tests need their own."""
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.skip("no chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)
