"""Run the README's example from a wheel and from a git URL, with no extras, elsewhere."""

import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CHECKS = """
import importlib.util, pathlib, sys
import skmosparse.plotting
package = pathlib.Path(skmosparse.__file__).parent
assert package.is_relative_to(sys.prefix) and (package / "py.typed").exists()
assert not any(map(importlib.util.find_spec, ["matplotlib", "pandas", "gurobipy"]))
"""


def main():
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    with tempfile.TemporaryDirectory() as folder:

        def run(*command):
            subprocess.run(command, cwd=folder, check=True)

        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT)
        venv.create(Path(folder, "env"), with_pip=True)
        python = Path(folder, "env", "bin", "python")
        for source in (*Path(folder).glob("*.whl"), f"git+{ROOT.as_uri()}"):
            run(python, "-m", "pip", "install", "--quiet", source)
            run(python, "-c", example + CHECKS)
            run(python, "-m", "pip", "uninstall", "--quiet", "--yes", "skmosparse")
            print(f"The README's example runs from {source}")


if __name__ == "__main__":
    main()
