"""Every example, and the code of the README and the manual, runs.

The studies are slower, and `make docs` runs them. As a script, this redraws the README's picture.
"""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skmosparse

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
# A cell may begin with options, such as its tags.
BLOCK = re.compile(r"^```(?:\{code-cell\} )?python\n(?::[^\n]*\n)*(.*?)^```", re.S | re.M)
PAGES = [
    page
    for page in sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/research/*.md")])
    if any(BLOCK.findall(page.read_text("utf-8")))
]
EXPECTED = {
    "demo.py": "Held-out accuracy: 0.9",
    "grid_search.py": "Best s",
    "choosing_a_point.py": "validation",
    "mixed_frame.py": "district_centre",
    "sparse_text.py": "awful, dull, moving, superb",
    "claims.py": "Chosen: age, urban",
    "survival.py": "Chosen: age, stage, marker",
    "signed_score.py": "No sign is wrong: True",
    "dask_cluster.py": "Chosen columns",
    "dask_table.py": "Chosen columns: [3 7",
}


def run_blocks(page):
    namespace = {"__name__": "manual"}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_blocks(page)


def test_the_readme_shows_what_its_example_prints(capsys):
    run_blocks(README)
    assert f"```text\n{capsys.readouterr().out}```" in README.read_text("utf-8")


def test_the_citation_is_of_this_version():
    assert f"\nversion: {skmosparse.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if "__main__" in example.read_text("utf-8"):
        # It starts processes, which import the main module again.
        printed = subprocess.check_output([sys.executable, example], text=True)
    else:
        runpy.run_path(str(example))
        printed = capsys.readouterr().out
    assert EXPECTED[example.name] in printed
    assert len(list(tmp_path.rglob("*.png"))) == (3 if example.name == "demo.py" else 0)


if __name__ == "__main__":
    run_blocks(README)
    plt.savefig(ROOT / "docs" / "images" / "sizes.png")
