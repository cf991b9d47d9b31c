import re
import subprocess
import sys

import pytest

from docs import generate
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def case_of(page):
    return pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem == "gallery"))


@pytest.mark.parametrize("page", [case_of(page) for page in PAGES if any(generate.blocks(page))])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    generate.run_examples(page)


def test_component_reference_is_current():
    assert (ROOT / "docs" / "components.md").read_text(encoding="utf-8") == generate.reference(), "run `make docs`"
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == generate.api_reference(), "run `make docs`"


def test_the_site_builds_with_its_search(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, check=True)
    assert "TAWSS" in (tmp_path / "search" / "search_index.json").read_text(encoding="utf-8")


def test_links_lead_somewhere():
    links = [
        (page, target)
        for page in PAGES
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert [(page.name, target) for page, target in links if not (page.parent / target).exists()] == []
