"""The package as a stranger gets it: installed outside the checkout, in a folder with a space.

Only the package itself is installed. Its dependencies are borrowed from the running environment.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SOURCE_FOLDERS = ("gateware", "boards", "sim", "software")


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(folder):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    (built,) = folder.glob("*.whl")
    return built


def git_url(folder):
    """A repository of the working tree, so that the test needs no history and no commit."""
    git = ["git", f"--git-dir={folder / 'origin.git'}", f"--work-tree={ROOT}"]
    run("git", "init", "--bare", folder / "origin.git")
    run(*git, "add", *SOURCE_FOLDERS, "pyproject.toml", "README.md", "LICENSE", cwd=ROOT)
    run(*git, "-c", "user.name=Test", "-c", "user.email=test@localhost", "commit", "-m", "Test")
    return "git+" + (folder / "origin.git").as_uri()


def install(source, folder):
    """Returns the new environment, and its folder of packages."""
    home = folder / "my tools"
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    # A folder that a .pth file names is not searched for more of them, such as the checkout's.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = [home / "bin" / "python", "-m", "pip", "install", "--no-index", "--no-deps"]
    run(*pip, "--no-build-isolation", "--ignore-installed", source(folder))
    return home, packages


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_package_is_whole_and_runs_anywhere(source, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)  # for Yosys
    home, packages = install(source, tmp_path)
    for folder in SOURCE_FOLDERS:
        for path in (ROOT / folder).rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                assert (packages / path.relative_to(ROOT / folder)).is_file()

    work = tmp_path / "my work"
    work.mkdir()
    python = home / "bin" / "python"
    assert str(packages) in run(python, "-c", "import tieline; print(tieline.__file__)", cwd=work)

    (work / "short run.toml").write_text("duration_s = 0.6")
    result = json.loads(run(home / "bin" / "tieline", "run", "short run.toml", "--json", cwd=work))
    assert result["lock_s"] is not None
    assert (work / "out" / "report.html").is_file()


@pytest.mark.parametrize("goal", ["demo", "test"])
def test_make_names_a_missing_compiler_before_installing_anything(goal, tmp_path):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    done = subprocess.run(
        [shutil.which("make"), goal],
        cwd=tmp_path,
        env={"PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode and done.stderr.startswith("Tieline needs a C++ compiler")
    assert not done.stdout and not (tmp_path / ".venv").exists()
