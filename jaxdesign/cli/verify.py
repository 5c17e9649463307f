"""`jaxdesign verify`: check what a saved design claims, without the solver."""

from __future__ import annotations

import argparse
from typing import Any

import jaxdesign as jd
from jaxdesign.cli import common
from jaxdesign.cli.status import NOT_PROVED, SUCCESS
from jaxdesign.messages import efficiency_text

_EXAMPLES = """
jaxdesign solve moon.toml -o moon.json
jaxdesign verify moon.json
jaxdesign verify moon.json --rigorous
"""


def register(subparsers: Any) -> None:
    about = "check a saved design and the proof of its bound"
    parser = common.add_command(subparsers, "verify", run, about, _EXAMPLES)
    parser.add_argument("design", metavar="DESIGN.json", help="a file from solve -o or Design.save")
    parser.add_argument(
        "--rigorous",
        action="store_true",
        help="prove it in rational and ball arithmetic; exit status 2 if that does not cover it",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a list")


def run(arguments: argparse.Namespace) -> int:
    design = jd.load(arguments.design)
    checks = design.audit(rigorous=arguments.rigorous)
    failed = [check.name for check in checks if not check.passed]
    if arguments.json:
        listed = [check._asdict() for check in checks]
        common.print_json({"verified": not failed, "status": design.status, "checks": listed})
    else:
        verdict = (_proved if arguments.rigorous else _verdict)(design, failed)
        print(*(_line(*check) for check in checks), "", verdict, sep="\n")
    return SUCCESS if not failed and design.status == "optimal" else NOT_PROVED


def _line(name: str, passed: bool, detail: str) -> str:
    return f"{'ok' if passed else 'FAILED':<8}{name:<9}{detail}"


def _verdict(design: jd.Design, failed: list[str]) -> str:
    if failed:
        return f"Not verified. Failed: {', '.join(failed)}."
    worth = f"at least {efficiency_text(design.efficiency_bound)} efficient"
    return f"Verified: the design is {worth} for {design.criterion} ({design.status})."


def _proved(design: jd.Design, failed: list[str]) -> str:
    if failed:
        return f"Not proved. Failed: {', '.join(failed)}."
    if design.status != "optimal":
        return "Not proved optimal: the design is uncertified. What it does claim is proved."
    return f"Proved: the design is optimal for {design.criterion}, to within {design.tol:g}."
