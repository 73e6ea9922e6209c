import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

import pytest

from tests import ROOT
from tests.packaging.environments import FOLDERS, Environment, copy_repository, package_files
from tests.support.played import run as run_here
from tests.support.tools import run

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
RELEASE = f"riskfuse-{PROJECT['project']['version']}"
EXAMPLE = ("run", ROOT / "examples/events.jsonl", "--settings", ROOT / "examples/settings.toml")


@pytest.fixture(scope="module")
def build_tools(tmp_path_factory):
    """A recent setuptools, fetched once. The other build requirement, mypy, is a tool of ours already."""
    folder = tmp_path_factory.mktemp("build-tools")
    (setuptools,) = [name for name in PROJECT["build-system"]["requires"] if name.startswith("setuptools")]
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--target", folder, setuptools], check=True)
    return folder


@pytest.fixture
def environment(tmp_path, build_tools):
    return Environment(tmp_path / "venv", build_tools)


@pytest.fixture
def checkout(tmp_path):
    return copy_repository(tmp_path / "checkout")


@pytest.fixture(scope="module")
def built(tmp_path_factory, build_tools):
    """The pure wheel and the sdist, from a checkout that still has what a build of 0.1.0 left in it."""
    folder = tmp_path_factory.mktemp("built")
    source = copy_repository(folder / "checkout")
    shutil.copytree(source / "schemas", source / "build/lib/schemas")
    (source / "riskfuse.egg-info").mkdir()
    (source / "riskfuse.egg-info/SOURCES.txt").write_text("".join(f"{f}/__init__.py\n" for f in FOLDERS))
    builder = Environment(folder / "venv", build_tools)
    return {kind: builder.build(kind, source, folder / kind) for kind in ("sdist", "wheel")}


def git_url(checkout):
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for words in (["init"], ["add", "."], [*author, "commit", "--message", "A copy"]):
        run("git", *words, cwd=checkout)
    return f"git+{checkout.as_uri()}"


def files_in(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name for name in archive.namelist() if not name.startswith(f"{RELEASE}.dist-info/")}


def check_beside_clashing_names(environment, capsys, build, package=None):
    """Runs riskfuse and a user's program from a folder of modules, and the program from one of folders."""
    modules, folders = environment.folder / "modules", environment.folder / "folders"
    for name in FOLDERS:
        # A folder with no __init__.py loses to any installed package of its name.
        for path in (modules / f"{name}.py", folders / name / "own.py"):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("OWNER = 'the user'\n")
    program = shutil.copy(Path(__file__).with_name("users_program.py"), modules)

    found = environment.run("python", program, *FOLDERS)
    environment.run("python", "-c", f"import {'.own, '.join(FOLDERS)}.own, riskfuse", cwd=folders)

    assert Path(found.strip()) == (package or environment.site_packages / "riskfuse")
    assert f"({build})" in environment.run("riskfuse", "--version", cwd=modules)
    printed = environment.run("python", "-m", "riskfuse", *EXAMPLE, "--format", "jsonl", cwd=modules)
    expected = run_here(capsys, *EXAMPLE, "--format", "jsonl").out
    assert expected.count('"trigger"') >= 5
    assert printed.startswith(expected)


def test_the_wheel_has_every_file_of_the_package_and_nothing_else(built):
    files = files_in(built["wheel"])

    assert files == package_files()
    assert {"riskfuse/schemas/private/batch.avsc", "riskfuse/_console/static/index.html"} <= files


def test_the_sdist_has_each_file_once_and_needs_no_links(built):
    with tarfile.open(built["sdist"]) as archive:
        members = {
            member.name.removeprefix(f"{RELEASE}/"): member for member in archive if not member.isdir()
        }

    assert all(member.isfile() for member in members.values())
    assert {name for name in members if "/" in name and ".egg-info/" not in name} == package_files()


@pytest.mark.parametrize("kind", ["wheel", pytest.param("sdist", marks=pytest.mark.slow)])
def test_a_pure_install_from_a_file(built, environment, capsys, kind):
    environment.install(built[kind])

    check_beside_clashing_names(environment, capsys, "pure Python")


@pytest.mark.slow
def test_a_pure_install_from_a_git_url(checkout, environment, capsys):
    environment.install(git_url(checkout))

    check_beside_clashing_names(environment, capsys, "pure Python")


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.slow
def test_an_editable_install_stays_pure_even_if_asked_to_compile(checkout, environment, capsys, compiled):
    environment.install("--editable", checkout, compiled=compiled)

    check_beside_clashing_names(environment, capsys, "pure Python", checkout / "riskfuse")


@pytest.mark.compiled
def test_the_compiled_wheel(environment, capsys):
    (wheel,) = (ROOT / "build/wheel").glob("*.whl")
    environment.install(wheel)

    added = files_in(wheel) - package_files()
    assert files_in(wheel) >= package_files()
    assert added
    assert all(name.startswith("riskfuse/") and name.endswith(".so") for name in added)
    check_beside_clashing_names(environment, capsys, "compiled")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sdist", "git"])
def test_an_install_that_compiles(built, checkout, environment, capsys, kind):
    environment.install(git_url(checkout) if kind == "git" else built[kind], compiled=True, isolated=True)

    check_beside_clashing_names(environment, capsys, "compiled")


def test_a_checkout_without_links_is_refused_with_the_cure(checkout, environment):
    for name in FOLDERS:  # as Git writes them when core.symlinks is false
        (checkout / "riskfuse" / name).unlink()
        (checkout / "riskfuse" / name).write_text(f"../{name}")

    printed = environment.install(checkout, status=1)

    assert "riskfuse/schemas, riskfuse/processors, riskfuse/streams must be symbolic links" in printed
    assert "core.symlinks=true" in printed
