import re
import shlex
from pathlib import Path

import pytest

import svjax

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "experiments").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@each_page
def test_links_lead_somewhere_and_commands_resolve(page, cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for command in re.findall(r"(?m)^svjax (\w.*)", "\n".join(re.findall(r"(?ms)^```\w*\n(.*?)^```", text))):
        status, _, error = cli(*shlex.split(command, comments=True), "--cfg")
        assert status == 0, (command, error)


@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")], ids=lambda page: page.name
)
def test_python_examples_run(page):
    names = {"svjax": svjax}
    for example in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        exec(example, names)
    assert any(isinstance(value, svjax.Fit | svjax.Study) for value in names.values())
