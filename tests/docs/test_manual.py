"""The examples in the manual run, and its links lead somewhere.

On each page, the ```python blocks run in order as one program, and then the `finalphase` commands of its ```bash
blocks. Every line of a ```text block must be among the lines that they printed. A Python block whose first line is a
file name, such as `# my_learner.py`, is not run but saved under that name, for the page to import.

A scorecard takes minutes. So a command that runs one keeps its own flags, but gets a tiny budget for whatever it leaves
open: one task, one seed and a few steps. Its table is then not the one that a reader would get.
"""

import importlib
import io
import re
import shlex
import shutil
import sys
import types
from contextlib import redirect_stdout

import pytest
from helpers import ROOT, finalphase

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
TINY_BUDGET = {"--task": "short", "--seeds": "1", "--steps": "4096"}
VARYING_OUTPUT = ("regret score",)  # how such text blocks begin; a trained agent's digits differ between processors


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def commands(page):
    """The arguments of each `finalphase` command. A backslash continues a line."""
    lines = "".join(blocks(page, "bash")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("finalphase ")]


def with_tiny_budget(arguments):
    is_scorecard = arguments[0] == "scorecard" or (arguments[0] == "bench" and "scorecard" in arguments)
    if not is_scorecard or "--help" in arguments:
        return arguments
    given = {argument.partition("=")[0] for argument in arguments}
    added = [word for flag, value in TINY_BUDGET.items() if flag not in given for word in (flag, value)]
    return [*arguments, *added]


def squeezed_lines(text):
    return {" ".join(line.split()) for line in text.splitlines() if line.strip()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A page's own working folder. What is imported from it is forgotten afterwards."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(file, str) and file.startswith(str(tmp_path)):
            del sys.modules[name]


def run_python(page, folder):
    """Run a page's blocks as a notebook would, in a fresh main module, and return what they print."""
    program = []
    for block in blocks(page, "python"):
        named = re.match(r"# (\w+\.py)\n", block)
        if named:
            (folder / named[1]).write_text(block)
        else:
            program.append(block)
    importlib.invalidate_caches()

    main = types.ModuleType("__main__")
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as printed:
        patch.setitem(sys.modules, "__main__", main)
        for number, block in enumerate(program, start=1):
            exec(compile(block, f"<example {number} of {page_name(page)}>", "exec"), vars(main))
    assert printed.getvalue() or not program, "the page's examples print nothing"
    return printed.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python") or commands(page)], ids=page_name)
def test_the_examples_run(page, folder):
    printed = run_python(page, folder)
    for arguments in commands(page):
        done = finalphase(*with_tiny_budget(arguments), cwd=folder)
        assert done.stdout or "Wrote" in done.stderr
        printed += done.stdout
    for block in blocks(page, "text"):
        if not block.startswith(VARYING_OUTPUT):
            assert not squeezed_lines(block) - squeezed_lines(printed), f"the page printed:\n{printed}"


@pytest.mark.slow
def test_the_readmes_loop_ends_in_its_verdict(folder):
    (loop,) = blocks(ROOT / "README.md", "console")
    assert loop in blocks(ROOT / "docs" / "index.md", "console")
    edit, train, compare, _, verdict = loop.splitlines()
    _, _, script, source, _, copy = shlex.split(edit)
    _, old, new, _ = script.split("/")
    (folder / copy).write_text((ROOT / source).read_text().replace(old, new))
    finalphase(*shlex.split(train)[2:], cwd=folder)
    assert verdict in finalphase(*shlex.split(compare)[2:], cwd=folder).stdout


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_the_links_resolve(page):
    broken = []
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w.-]+))?\)", prose_of(page)):
        target = page.parent / path if path else page
        checks_anchor = anchor and target.name != "api.md"  # the site's strict build checks that page's anchors
        if not target.exists() or (checks_anchor and anchor not in anchors_of(target)):
            broken.append(f"{path}#{anchor}".rstrip("#"))
    assert broken == []
