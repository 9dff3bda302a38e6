"""The manual's examples run.

Each page runs from top to bottom, in one namespace and an empty folder. A block fenced `python` is executed,
and one fenced `py` is a fragment. A block with `title="FILE"` is first saved under that name. In the
tutorial, the `tepplat` commands of `sh` blocks run too, and must exit with 0.
"""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from tepplat.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def run_commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        if line.startswith("tepplat "):
            done = CliRunner().invoke(main, shlex.split(line, comments=True)[1:], catch_exceptions=False)
            assert done.exit_code == 0, f"{line}\n{done.output}"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in text_of(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = text_of(page), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        language, file, code = block.groups()
        if file:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(code, encoding="utf-8")
        if language == "python":
            lines_before = "\n" * text.count(
                "\n", 0, block.start(3)
            )  # so that a traceback points into the page
            exec(compile(lines_before + code, page, "exec"), namespace)
        elif language == "sh" and page.name == "tutorial.md":
            run_commands(code)


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(
            r"\]\((?!\w+:)([^)#\s]*)(?:#([^)]+))?\)", BLOCK.sub("", text_of(page))
        ):
            target = page.parent / file if file else page
            headings = (
                re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE) if anchor and target.is_file() else []
            )
            anchors = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page.name}: {file}#{anchor}")

    assert not broken, "\n".join(broken)
