"""The examples in the docs run, and their links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, finalphase

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def commands(page):
    lines = (line for block in blocks(page, "bash") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("finalphase ")]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python") or commands(p)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = ""
    for block in blocks(page, "python"):
        if named := re.match(r"# (\w+\.py)\n", block):
            (tmp_path / named[1]).write_text(block)
        else:
            script += block
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert bool(done.stdout) == bool(script)
    printed = done.stdout
    for arguments in commands(page):
        done = finalphase(*arguments, cwd=tmp_path)
        assert done.stdout or "Wrote" in done.stderr
        printed += done.stdout
    lines = {" ".join(line.split()) for line in printed.splitlines()}
    for block in blocks(page, "text"):
        if not block.startswith("regret score"):  # a trained agent's digits differ between processors
            assert {" ".join(line.split()) for line in block.splitlines() if line} <= lines


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_resolve(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)[\w.]*\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor and target != "api.md":  # whose anchors the site's strict build checks
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
