"""Measure jaxdesign, and print each section as a Markdown table."""

import argparse
import json
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import jax

from benchmarks.cases import CASES
from benchmarks.isolated import ROOT
from benchmarks.machine import describe
from benchmarks.settings import Settings

_SOLVES = ("stages", "scale", "frontier", "beyond", "share", "startup", "growth", "many", "sheets")
_TABLES = (*_SOLVES, "cvxpy", "pyoptex", "grid", "floor", "boxes", "kinds", "rigorous")
# These are programs of their own, free to set up JAX's devices before it starts.
_PROGRAMS = ("batch", "exact", "accelerator")
_SECTIONS = _TABLES + _PROGRAMS
_PLATFORMS = {"cpu": "cpu", "gpu": "cuda"}


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if unknown := [name for name in args.sections if name not in _SECTIONS]:
        parser.error(f"unknown section {unknown[0]!r}; choose from {', '.join(_SECTIONS)}")
    if args.seconds is not None and not 0 < args.seconds < float("inf"):
        parser.error("--seconds must be a positive number")
    if not _use(_PLATFORMS[args.device]):
        parser.error(f"JAX finds no {args.device}")
    settings = Settings(args.quick, tuple(args.cases), args.seconds, args.plot, args.seeds)
    results: dict[str, Any] = {"machine": describe(), "quick": args.quick}
    print("\n".join(f"- {key}: {text}" for key, text in results["machine"].items()), flush=True)
    for name in args.sections or _SECTIONS:
        text, results[name] = (_program if name in _PROGRAMS else _table)(name, settings)
        print(f"\n{text}", flush=True)
        if args.json:  # After each section, so that an interrupted run keeps what it has.
            args.json.parent.mkdir(parents=True, exist_ok=True)
            args.json.write_text(json.dumps(results, indent=2) + "\n")
    return int(any(results.get(name, {}).get("exit status") for name in _PROGRAMS))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"{', '.join(_SECTIONS)}; by default all")
    add("--quick", action="store_true", help="small cases and short time limits")
    add("--device", choices=_PLATFORMS, default="cpu", help="where jaxdesign runs")
    add(
        "--cases",
        nargs="+",
        choices=CASES,
        default=(),
        metavar="NAME",
        help="cases for stages, cvxpy, grid, scale, frontier, beyond and share, such as moon-3-D",
    )
    add("--seconds", type=float, help="the time limit for each case, or for each series of growth")
    add("--seeds", nargs=2, type=int, metavar=("FIRST", "COUNT"), help="for boxes and kinds")
    add("--plot", type=Path, metavar="FILE", help="where growth draws its picture")
    add("--json", type=Path, metavar="FILE", help="also write the results as JSON")
    return parser


def _use(platform: str) -> bool:
    """Select the platform here and in every child process, and say whether it exists."""
    os.environ["JAX_PLATFORMS"] = platform
    # This process and its children share one GPU, so none may reserve most of it.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jax.config.update("jax_platforms", platform)
    try:
        return bool(jax.devices())
    except (RuntimeError, AssertionError):  # JAX asserts when no NVIDIA device is visible.
        return False


def _table(name: str, settings: Settings) -> tuple[str, dict[str, Any]]:
    # Imported on demand, so that only the section that uses CVXPY needs it.
    table = import_module(f"benchmarks.sections.{name}").run(settings)
    return table.markdown(), table.data()


def _program(name: str, settings: Settings) -> tuple[str, dict[str, Any]]:
    command = [sys.executable, "-m", f"benchmarks.{name}", *(["--quick"] if settings.quick else [])]
    child = subprocess.run(command, stdout=subprocess.PIPE, text=True, cwd=ROOT)
    return child.stdout.strip(), {"output": child.stdout, "exit status": child.returncode}


if __name__ == "__main__":
    sys.exit(main())
