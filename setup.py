"""Compiles the hot path with mypyc where that is possible. The same sources run without it, slower.

An editable install is never compiled, as the binaries would hide every later edit. RISKFUSE_COMPILE=0
skips compiling, and RISKFUSE_COMPILE=1 makes a failure to compile a failure to install.
"""

import os
import sys
from pathlib import Path

from setuptools import setup
from setuptools.command.build_ext import build_ext

HOT_PATTERNS = (
    "processors/[!_]*.py",
    "schemas/avro/fast_*.py",
    "schemas/events.py",
    "schemas/instruments.py",
    "schemas/routes.py",
    "schemas/settings/model.py",
    "streams/partition/journal.py",
    "streams/partition/rebuild.py",
    "streams/partition/state_machine.py",
    "streams/worker/inputs.py",
    "streams/worker/merge.py",
)
HOT = [str(path) for pattern in HOT_PATTERNS for path in sorted(Path("riskfuse").glob(pattern))]
CHOICE = os.environ.get("RISKFUSE_COMPILE")


def give_up(cause):
    if CHOICE == "1":
        raise cause
    print(f"warning: riskfuse is not compiled, and will run slower: {cause}", file=sys.stderr)


class AllOrNothing(build_ext):
    """The compiled modules call into one shared library, so a partial build would not import."""

    def run(self):
        try:
            super().run()
        except Exception as error:
            for output in self.get_outputs():
                Path(output).unlink(missing_ok=True)
            self.extensions.clear()
            give_up(error)


def extensions():
    if CHOICE == "0" or not {"bdist_wheel", "build_ext"}.intersection(sys.argv):
        return []
    try:
        from mypyc.build import mypycify

        # The build environment has none of our dependencies, and needs none of their types.
        options = [
            "--config-file=",
            "--ignore-missing-imports",
            "--no-site-packages",
            "--follow-imports=silent",
        ]
        return mypycify([*options, *HOT], opt_level="3", debug_level="0", group_name="riskfuse._compiled")
    except (Exception, SystemExit) as error:  # mypyc exits on what it cannot compile
        give_up(error)
        return []


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
