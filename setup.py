"""Compiles the hot path with mypyc where that is possible. The same sources run without it, slower.

An editable install is never compiled, because the binaries would hide every later edit. RISKFUSE_COMPILE=0
skips compiling, and RISKFUSE_COMPILE=1 makes the install fail if compiling does. MYPYC_OPT_LEVEL=0 compiles
sooner and runs slower, which suits a test of the packaging.
"""

import os
import shutil
import sys
from pathlib import Path

from setuptools import setup
from setuptools.command.build import build
from setuptools.command.build_ext import build_ext

LINKS = ("riskfuse/schemas", "riskfuse/processors", "riskfuse/streams")
HOT_PATTERNS = (
    "_engine/layouts.py",
    "_engine/session.py",
    "_files/deciding.py",
    "_files/event_store.py",
    "_files/mappings.py",
    "_files/meo_orders.py",
    "_files/odd_fills.py",
    "_files/ordered.py",
    "_files/packed.py",
    "_files/plain_lines.py",
    "_files/resends.py",
    "_files/sorting.py",
    "_files/templates.py",
    "_files/warnings.py",
    "_gateway/blocks.py",
    "processors/**/[!_]*.py",
    "schemas/avro/fast_*.py",
    "schemas/avro/item_limits.py",
    "schemas/events.py",
    "schemas/instruments.py",
    "schemas/routes.py",
    "schemas/settings/model.py",
    "streams/clients/event_writer.py",
    "streams/partition/journal.py",
    "streams/partition/rebuild.py",
    "streams/partition/state_machine.py",
    "streams/worker/inputs.py",
    "streams/worker/merge.py",
    "streams/worker/queues.py",
)
CHOICE = os.environ.get("RISKFUSE_COMPILE")


def check_links():
    """Stops the build if Git wrote the links as text files, as the package would then lack its rules."""
    if broken := [link for link in LINKS if not Path(link, "__init__.py").is_file()]:
        sys.exit(
            f"error: {', '.join(broken)} must be symbolic links to the top-level folders of the same names. "
            "Clone again with `git clone -c core.symlinks=true` (on Windows, turn on Developer Mode first), "
            "or install from a wheel or an sdist."
        )


def hot_modules():
    for pattern in HOT_PATTERNS:
        if not (paths := sorted(Path("riskfuse").glob(pattern))):
            raise FileNotFoundError(f"setup.py lists riskfuse/{pattern}, which matches no file")
        yield from map(str, paths)


def give_up(cause):
    if CHOICE == "1":
        raise cause
    print(f"warning: riskfuse is not compiled, and will run slower: {cause}", file=sys.stderr)


class FreshBuild(build):
    """Empties the build folder first, because the wheel would include whatever an earlier build left."""

    def run(self):
        if Path(self.build_lib).parent == Path(self.build_base):  # not a folder that the user named
            shutil.rmtree(self.build_lib, ignore_errors=True)
        super().run()


class AllOrNothing(build_ext):
    """Removes a partial build, which would not import because the modules share one library."""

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
        compiled = mypycify(
            [*options, *hot_modules()],
            opt_level=os.environ.get("MYPYC_OPT_LEVEL", "2"),
            debug_level="0",
            group_name="riskfuse._compiled",
        )
    except (Exception, SystemExit) as error:  # mypyc exits on what it cannot compile
        give_up(error)
        return []
    for extension in compiled if os.name == "posix" else ():
        # Without this, every call between our own functions goes through the dynamic linker's table.
        extension.extra_compile_args.append("-fvisibility=hidden")
    return compiled


check_links()
setup(ext_modules=extensions(), cmdclass={"build": FreshBuild, "build_ext": AllOrNothing})
