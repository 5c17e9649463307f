"""The manual's code runs, as does that of the released manual, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import jax
import pytest

import jaxdesign as jd

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RELEASED = sorted((ROOT / "tests" / "released").glob("*.py"))


def code(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


def scripts():
    """Each page's code, and each released script that no page runs as its own beginning."""
    current = {page.name: code(page) for page in PAGES if code(page)}
    released = {f"released/{path.name}": path.read_text("utf-8") for path in RELEASED}
    return current | {
        name: text
        for name, text in released.items()
        if not any(page.startswith(text) for page in current.values())
    }


@pytest.mark.parametrize("name", scripts())
def test_the_code_of_a_page_runs_from_top_to_bottom(name, tmp_path, monkeypatch, request):
    if re.search(r"solve_batch|relaxation\(|design_function", scripts()[name]):
        request.getfixturevalue("quick_compiles")
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text(scripts()[name], "utf-8")
    try:
        names = runpy.run_path(str(script))
    finally:
        jax.config.update("jax_enable_x64", False)
    assert names["jd"] is jd


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_of_a_page_has_a_target(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.S)
    links = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in jd.__all__ if f"`{name}" not in text] == []
