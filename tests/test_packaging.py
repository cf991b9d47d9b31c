"""The product as it is installed: from a wheel and from a git URL, outside the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile

import pytest

from support import ROOT

pytestmark = pytest.mark.xdist_group("packaging")


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """An environment that borrows the libraries of this one, but neither its bbmc nor Embree."""
    home = tmp_path_factory.mktemp("installed")
    venv.create(home / "env", symlinks=True)
    packages = next((home / "env" / "lib").glob("python*/site-packages"))
    for entry in os.scandir(site.getsitepackages()[0]):
        if "bbmc" not in entry.name and "embreex" not in entry.name and entry.name != "__pycache__":
            (packages / entry.name).symlink_to(entry.path)
    skipped = shutil.ignore_patterns(".*", "__pycache__", "out", "dist", "docs", "tests")
    shutil.copytree(ROOT, home / "source", ignore=skipped)
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", home, home / "source")
    install(home, *home.glob("*.whl"))
    return home


def install(home, target):
    call(
        home / "env/bin/python",
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--force-reinstall",
        target,
    )


def bbmc(home, *words):
    return call(home / "env/bin/bbmc", *words, cwd=home)


def test_wheel_has_only_its_own_top_level_names(home):
    names = zipfile.ZipFile(next(home.glob("*.whl"))).namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"bbmc", "bbmc_framework", "bbmc_plugins"}


def test_wheel_runs_bundled_benchmarks_without_embree_and_writes_nothing_beside_itself(home):
    def installed():
        return {
            path
            for path in (home / "env").glob("lib/*/site-packages/bbmc_*/**/*")
            if "__pycache__" not in path.parts or path.suffix.startswith(".nb")
        }

    before = installed()
    assert "1 of 1 pass" in bbmc(home, "bench", "taylor_couette_inner")
    assert installed() == before
    refusal = subprocess.run([home / "env/bin/bbmc", "run", "beltrami_bend"], capture_output=True, text=True, cwd=home)
    assert (refusal.returncode, "embreex" in refusal.stderr) == (2, True)


def test_a_new_plugin_installs_is_listed_and_passes_its_tests(home):
    bbmc(home, "new", "plugin", "my-flow")
    install(home, home / "my-flow")
    listed = json.loads(bbmc(home, "list", "--json"))["components"]
    assert {each["kind"] for each in listed if each["package"] == "bbmc-my-flow"} == {
        "viscosity",
        "output",
        "domain",
        "boundary",
        "source",
        "flow",
        "benchmark",
    }
    assert "7 passed" in call(home / "env/bin/python", "-m", "pytest", "my-flow", cwd=home)


def test_the_example_plugin_runs_through_its_entry_point(home):
    install(home, ROOT / "plugins" / "example")
    assert "1 of 1 pass" in bbmc(home, "bench", "elliptic_duct")
    assert "2 passed" in call(
        home / "env/bin/python",
        "-m",
        "pytest",
        "-c",
        os.devnull,
        "-p",
        "no:cacheprovider",
        ROOT / "plugins/example/tests",
        cwd=home,
    )


@pytest.mark.slow
def test_installs_from_a_git_url(home):
    git = ["git", "-C", home / "source", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        call(*git, *words)
    install(home, f"git+{(home / 'source').as_uri()}")
    assert json.loads(bbmc(home, "check", "cavity", "--json"))["volume"] == 1
