"""`jaxdesign verify`: check what a saved design claims, without the solver."""

import argparse
from typing import Any

from jaxdesign.cli import common
from jaxdesign.messages import efficiency_text
from jaxdesign.proof.audit import Check, verify
from jaxdesign.results.design import Design, load

_EXAMPLES = """
jaxdesign solve moon.toml -o moon.json
jaxdesign verify moon.json
"""


def register(subparsers: Any) -> None:
    about = "check a saved design and the proof of its bound"
    parser = common.add_command(subparsers, "verify", run, about, _EXAMPLES)
    parser.add_argument("design", metavar="DESIGN.json", help="a file from solve -o or Design.save")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a list")


def run(arguments: argparse.Namespace) -> int:
    design = load(arguments.design)
    checks = verify(design)
    failed = [check.name for check in checks if not check.passed]
    if arguments.json:
        listed = [check._asdict() for check in checks]
        common.print_json({"verified": not failed, "status": design.status, "checks": listed})
    else:
        print(*map(_line, checks), "", _verdict(design, failed), sep="\n")
    return common.SUCCESS if not failed and design.status == "optimal" else common.NOT_PROVED


def _line(check: Check) -> str:
    return f"{'ok' if check.passed else 'FAILED':<8}{check.name:<9}{check.detail}"


def _verdict(design: Design, failed: list[str]) -> str:
    if failed:
        return f"Not verified. Failed: {', '.join(failed)}."
    worth = f"at least {efficiency_text(design.efficiency_bound)} efficient"
    return f"Verified: the design is {worth} for {design.certificate._choice} ({design.status})."
