"""A user's program, which has its own `schemas`, `processors` and `streams` and also imports riskfuse."""

import importlib
import pkgutil
import sys
from importlib.util import find_spec
from pathlib import Path

import riskfuse

for module in pkgutil.walk_packages(riskfuse.__path__, "riskfuse."):
    importlib.import_module(module.name)
assert not {"schemas", "processors", "streams"} & sys.modules.keys()

for name in sys.argv[1:]:
    assert importlib.import_module(name).OWNER == "the user", name
assert find_spec("tests") is find_spec("benchmarks") is None
print(Path(riskfuse.__file__).parent)
