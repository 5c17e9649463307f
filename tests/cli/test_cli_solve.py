import errno
import json
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from jaxdesign import Problem, RecoveryError
from jaxdesign.cli import cache, common, entry, main
from jaxdesign.options import Options
from tests.saved_designs import changed, path_of

PROBLEM = """
model = 2
[variables]
"θ" = ["-a", "a"]
[parameters]
a = 1
"""


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM, encoding="utf-8")


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def test_the_table_goes_to_standard_output(capsys):
    assert main(["solve", "p.toml"]) == 0
    out, err = capsys.readouterr()
    assert out.split()[:8] == ["θ", "weight", "-1", "0.333333", "0", "0.333333", "1", "0.333333"]
    assert "(optimal)" in out
    assert err == ""


def test_json_follows_set(capsys):
    assert main(["solve", "p.toml", "--set", "a = sqrt(4)", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert np.ravel(result["points"]) == pytest.approx([-2, 0, 2])
    assert result["value"] == pytest.approx(4 * (4 / 27) ** (1 / 3))
    assert result["value"] / result["upper_bound"] == result["efficiency_bound"]
    assert (result["status"], result["regressors"]) == ("optimal", ["1", "θ", "θ^2"])


def test_files_are_written_and_the_saved_design_is_verified(capsys):
    assert main(["solve", "p.toml", "-o", "d.json", "--plot", "d.svg"]) == 0
    assert main(["solve", "p.toml", "-o", "d.CSV"]) == 0
    assert main(["verify", "d.json"]) == 0
    assert "Verified" in capsys.readouterr().out
    assert b"<svg" in Path("d.svg").read_bytes()
    assert Path("d.CSV").read_text(encoding="utf-8-sig").startswith("θ,weight\n-1.0,0.3333333")


def test_an_uncertified_design_exits_with_1_and_says_what_to_try(capsys):
    limited = PROBLEM + "[solver]\ntol = 1e-14\ndelta = 0\nmax_iterations = 25"
    Path("p.toml").write_text(limited, encoding="utf-8")
    assert main(["solve", "p.toml", "-o", "d.json"]) == 1
    out, err = capsys.readouterr()
    assert "(uncertified)" in out
    assert err.startswith("warning: ") and "raise max_iterations" in err
    assert main(["verify", "d.json"]) == 1
    assert "FAILED" not in capsys.readouterr().out


def test_verify_names_the_failed_check(tmp_path, capsys):
    path = str(changed("moon", {"certificate.level": 1e-3}, tmp_path))
    assert main(["verify", path]) == 1
    assert capsys.readouterr().out.endswith("Not verified. Failed: bound.\n")
    assert main(["verify", path, "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert not result["verified"]
    assert [check["name"] for check in result["checks"] if not check["passed"]] == ["bound"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required: COMMAND"),
        ("solve missing.toml", "Cannot read missing.toml"),
        ("solve p.toml --set a", "NAME=VALUE"),
        ("solve p.toml --set a=nan", "finite number"),
        ("solve p.toml --set aa=1", "Did you mean 'a'"),
        ("solve p.toml --runs 3 --time-limit 0", "time_limit must be a positive number"),
        ("evaluate p.toml runs.csv --time-limit nan", "time_limit must be a positive number"),
        ("solve p.toml --runs many", "invalid int"),
        ("solve p.toml --existing runs.csv", "needs --runs"),
        ("solve p.toml -o d.txt", "must end in .json or .csv"),
        ("solve p.toml --plot d.bmp", "must end in .png"),
        ("solve p.toml -o missing/d.json", "does not exist"),
        ("solve p.toml -o .", "is a folder"),
        ("solve p.toml -o link.csv", "overwrite an input"),
        ("solve p.toml --runs 3 --existing runs.csv -o ./runs.csv", "overwrite an input"),
        ("verify p.toml", "not a saved design"),
    ],
)
def test_bad_input_is_refused_before_solving(arguments, message, capsys, monkeypatch):
    monkeypatch.setattr(Problem, "solve", raising(AssertionError("The solve has started.")))
    Path("runs.csv").write_text("θ\n0\n")
    os.link("p.toml", "link.csv")
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert message in err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted\n"),
        (RecoveryError("No design."), 1, "error: No design.\n"),
    ],
)
def test_a_solve_that_stops_leaves_one_line(error, status, message, capsys, monkeypatch):
    monkeypatch.setattr(Problem, "solve", raising(error))
    assert main(["solve", "p.toml"]) == status
    assert capsys.readouterr() == ("", message)


def test_set_reaches_a_sheet_and_its_score(capsys):
    """The three runs -2, 0, 2 are the optimal design on [-2, 2]."""
    assert main(["solve", "p.toml", "--set", "a=2", "--runs", "3", "-o", "s.csv"]) == 0
    capsys.readouterr()
    assert main(["evaluate", "p.toml", "s.csv", "--set", "a=2", "--json"]) == 0
    score = json.loads(capsys.readouterr().out)
    assert score["value"] == pytest.approx(4 * (4 / 27) ** (1 / 3))
    assert score["outside"] == []


@pytest.mark.parametrize(
    ("arguments", "function"),
    [("solve p.toml --runs 3", "solve_exact"), ("evaluate p.toml runs.csv", "evaluate")],
)
def test_flags_override_the_solver_table(arguments, function, monkeypatch):
    seen = []

    def stop(*given, **_):
        seen.extend(argument for argument in given if isinstance(argument, Options))
        raise KeyboardInterrupt

    monkeypatch.setattr(f"jaxdesign.runs.{function}", stop)
    table = "[solver]\ndelta = 1\nseed = 7\ntime_limit = 9\nprogress = true"
    Path("p.toml").write_text(PROBLEM + table, encoding="utf-8")
    Path("runs.csv").write_text("θ\n0\n", encoding="utf-8")
    main([*arguments.split(), "--time-limit", "2.5", "--no-progress"])
    assert [(o.delta, o.seed, o.time_limit, o.progress) for o in seen] == [(1, 7, 2.5, False)]


def test_a_closed_pipe_is_silent_on_windows_too(capsys, monkeypatch):
    monkeypatch.setattr(Problem, "solve", raising(OSError(errno.EINVAL, "Invalid argument")))
    monkeypatch.setattr(entry, "sys", SimpleNamespace(**{**vars(sys), "platform": "win32"}))
    assert main(["solve", "p.toml"]) == 141
    assert capsys.readouterr() == ("", "")


def test_help_and_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"jaxdesign {version('jaxdesign')}\n"
    assert main(["solve", "--help"]) == 0
    assert "examples:\n  jaxdesign solve" in capsys.readouterr().out


def test_json_is_strict(capsys):
    common.print_json({"a": np.array([np.inf, 0.1]), "b": {"c": (np.nan, np.int64(2))}})
    assert capsys.readouterr().out == '{"a": [null, 0.1], "b": {"c": [null, 2]}}\n'


@pytest.mark.parametrize(
    ("variable", "home", "expected"),
    [
        (None, "cache", [str(Path("cache/compiled"))]),
        (None, "p.toml", [None]),
        ("own", "cache", []),
    ],
    ids=["default", "unwritable", "set by the user"],
)
def test_where_compilations_are_kept(variable, home, expected, monkeypatch):
    settings = []
    monkeypatch.setattr(cache.jax.config, "update", lambda *setting: settings.append(setting))
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda *_, **__: Path(home))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    if variable:
        monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", variable)
    cache.use_compilation_cache()
    assert [value for name, value in settings if name == "jax_compilation_cache_dir"] == expected


def test_the_cache_drops_its_oldest_entries_and_replaces_a_damaged_one(tmp_path):
    script = (
        "import sys, jax, jaxdesign as jd; from jaxdesign.cli import cache, main;"
        "import pathlib; cache._folder = lambda: pathlib.Path(sys.argv[1]);"
        "cache._MOST_BYTES = 10**6; solve = jd.Problem.solve;"
        "jd.Problem.solve = lambda *own: (jax.jit(jax.lax.sin)(1.0), solve(*own))[1]\n"
        "for turn in range(3):\n"
        "    assert main(['solve', 'p.toml']) == 0; jax.clear_caches()\n"
        "    for entry in [] if turn else cache._folder().glob('jit_sin*'):\n"
        "        entry.write_text('torn')"
    )
    folder = tmp_path / "compiled"
    folder.mkdir()
    for age, name in enumerate(["new-cache", "old-cache"]):
        (folder / name).write_bytes(bytes(600_000))
        os.utime(folder / name, (1e9 - age, 1e9 - age))
    settings = {name: text for name, text in os.environ.items() if "COMPILATION_CACHE" not in name}
    settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    done = subprocess.run([sys.executable, "-c", script, folder], env=settings, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    [entry, kept] = sorted(folder.iterdir())
    assert kept.name == "new-cache" and entry.stat().st_size > len("torn")


def test_a_plain_solve_suits_an_ascii_terminal_and_skips_the_slow_imports():
    command = [sys.executable, "-X", "importtime", "-m", "jaxdesign", "solve", "p.toml"]
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.split()[:2] == ["\\u03b8", "weight"]
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert imported & {"numpy", "sympy", "pandas", "matplotlib"} == {"numpy"}


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe in another way.")
def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        command = [sys.executable, "-m", "jaxdesign", "verify", path_of("moon")]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")
