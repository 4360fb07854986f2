"""Print pip constraints that hold every dependency in pyproject.toml at its lower bound."""

import re
import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in {*chain(project["dependencies"], *project["optional-dependencies"].values())}:
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))
