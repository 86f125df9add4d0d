"""The commands of the README and the tutorials work as written, and links lead somewhere.

The other two tutorials are run by the tests of packaging and of the solvers.
"""

import re
import subprocess

import pytest

from jobsup.process.sandbox import sandbox_obstacle
from tests import reference
from tests.manual import PROGRAMS, run_page
from tests.support import ROOT, missing, require

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_readme(tmp_path):
    assert "cpu-limit" in run_page("README.md", tmp_path)


def test_the_first_batch(tmp_path):
    run_page("docs/first-batch.md", tmp_path)
    assert (tmp_path / "night.html").exists()


def test_the_first_calls(tmp_path):
    if obstacle := sandbox_obstacle():
        missing(f"no sandbox: {obstacle}")
    run_page("docs/first-calls.md", tmp_path)


def test_the_example_of_make_run_shows_six_verdicts():
    recipe = subprocess.check_output([require("make"), "-ns", "run", "-o", "compiled"], cwd=ROOT)
    command = recipe.decode().replace(".venv/bin", str(PROGRAMS))
    done = subprocess.run(command, shell=True, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0
    verdicts = "ok", "failed", "signalled", "cpu-limit", "wall-limit", "memory-limit"
    assert done.stderr.endswith(", ".join(f"1 {each}" for each in verdicts) + "\n")


def test_the_reference_is_current():
    assert reference.PAGE.read_text() == reference.reference(), "run python -m tests.reference"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{path}#{anchor}"


def test_the_index_names_every_page():
    index = (ROOT / "docs/README.md").read_text()
    assert [page.name for page in PAGES[2:] if f"({page.name})" not in index] == ["README.md"]
