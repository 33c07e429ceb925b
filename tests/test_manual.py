"""Every example, and every Python block of the README and the manual, runs."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.S | re.M)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), namespace)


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
