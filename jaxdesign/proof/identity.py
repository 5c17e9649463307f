"""The duals of an iterate of the node form, as an exact identity. NumPy or JAX.

The duals are positive semidefinite, but miss the identity by a polynomial. σ₀ takes that up, and
may turn slightly indefinite. A small multiple of an interior identity, one whose σ₀ is positive
definite, then repairs it, at the price of a slightly higher level.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdesign.algebra.basis import coefficients
from jaxdesign.proof.nodes import NodeProof
from jaxdesign.relaxation.layout import Layout
from jaxdesign.relaxation.nodes import NodeRelaxation
from jaxdesign.solver.admm import Solution
from jaxdesign.solver.objectives import Floor
from jaxdesign.solver.operator import Point
from jaxdesign.solver.program import Program

# The interior identity is good enough once σ₀ keeps this share of its reward.
WELL_INSIDE = 0.3


class Identity(NamedTuple):
    """level - bᵀ·dual·b - multipliers·a = σ₀ + Σ gσ, in the instance's coordinates."""

    level: Any
    dual: Any
    multipliers: Any
    grams: Any  # of the σ. In the node form: by part, then a stack for each of the layout's

    def plus(self, share: Any, other: "Identity") -> "Identity":
        return jax.tree.map(lambda a, b: a + share * b, self, other)


def read_identity(
    relaxation: NodeRelaxation, solution: Solution, reward: Any = 0.0, xp: Any = np
) -> Identity:
    """The iterate's duals, with `reward`·I added to the dual of M and to each σ₀'s Gram matrix."""
    at, layouts, w = relaxation.coordinates, relaxation.layouts, solution.w
    slope = jax.tree.map(lambda own: own + reward * xp.eye(own.shape[-1]), solution.slope)
    total = relaxation.program.operator.adjoint(Point(solution.grams, slope, solution.multipliers))
    total = total + reward * relaxation.trace(xp)
    level = w @ total / w.sum()
    found: dict[tuple[int, int], dict[int, Any]] = defaultdict(dict)
    for places, whitenings, stacks in zip(at.places, at.blocks, solution.grams, strict=True):
        for (part, index, parity), whitening in zip(places, whitenings, strict=True):
            own, stacks = stacks[: len(whitening)], stacks[len(whitening) :]
            found[part, index][parity] = whitening @ own @ whitening.mT
    grams = [[xp.zeros((1, *one.vectors.shape[1:] * 2))] * len(one.stacks) for one in layouts]
    for (part, index), blocks in found.items():
        size = len(layouts[part].stacks[index].fading)
        grams[part][index] = layouts[part].joined([blocks[k] for k in sorted(blocks)], size)
    for own, layout, values in zip(grams, layouts, relaxation.by_part(total), strict=True):
        own[0] = own[0] + reward * xp.eye(layout.vectors.shape[1]) + layout.absorb(level - values)
    dual = at.model @ relaxation.whole(slope) @ at.model.T
    return Identity(level, dual, solution.multipliers * at.rows, tuple(map(tuple, grams)))


def interior_program(relaxation: NodeRelaxation, xp: Any = np) -> tuple[Program, Any]:
    """The program with a reward for the trace of the moment matrix; and that reward.

    Its dual has that much room to spare in σ₀, so a rough solve gives an interior identity.
    """
    operator, p, trace = (
        relaxation.program.operator,
        len(relaxation.whitening),
        relaxation.trace(xp),
    )
    reward = p / (trace @ relaxation.reference)
    units = tuple(np.tile(np.eye(own.shape[1]), (len(own), 1, 1)) for own in relaxation.columns)
    cost = -reward * (trace + operator.model.adjoint(units or xp.eye(p), len(trace)))
    return with_cost(relaxation.program, cost, p, xp), reward


def with_cost(program: Program, cost: Any, p: int, xp: Any = np) -> Program:
    """The program of an interior identity: over probability measures, with a fixed objective."""

    def free(one: Any) -> Any:
        return replace(one, floor=xp.zeros_like(one.floor)) if isinstance(one, Floor) else one

    fixed = program.objective.fixed_at(xp.eye(p))
    objective = jax.tree.map(free, fixed, is_leaf=lambda one: isinstance(one, Floor))
    return program._replace(objective=objective, cost=cost).normalised()


def plain_interior(relaxation: NodeRelaxation) -> Identity | None:
    """0 + bᵀb = σ₀, an interior identity that needs no solve, where M is the moment matrix.

    A share of it is taken out of the dual of M, which must therefore be definite.
    """
    (layout, *others), turn = relaxation.layouts, relaxation.whitening
    if others or layout.vectors.shape[1] != len(turn):
        return None
    z = layout.cloud if layout.fold else layout.nodes
    mix = coefficients(layout.basis(z), relaxation.instance.regressors(z)) @ turn
    grams = [np.zeros((len(one.factors), *one.fading.shape * 2)) for one in layout.stacks]
    grams[0] = (mix @ mix.T)[None]
    return Identity(0.0, -turn @ turn.T, 0 * relaxation.row_scales, (tuple(grams),))


def room(interior: Identity, xp: Any = np) -> Any:
    """The least eigenvalue of any σ₀."""
    return xp.stack([xp.linalg.eigvalsh(own[0][0])[0] for own in interior.grams]).min()


def frames(interior: Identity, xp: Any = np) -> list[Any]:
    """For each part, the coordinates in which the interior σ₀ is I."""
    return [xp.linalg.inv(xp.linalg.cholesky(own[0][0])) for own in interior.grams]


def shortfall(identity: Identity, frames: list[Any], xp: Any = np) -> Any:
    """The least share of the interior identity that makes every σ₀ semidefinite."""
    pairs = zip(frames, identity.grams, strict=True)
    lowest = xp.stack([xp.linalg.eigvalsh(f @ own[0][0] @ f.T)[0] for f, own in pairs]).min()
    return xp.maximum(-lowest, 0.0)


def node_proofs(identity: Identity, layouts: tuple[Layout, ...]) -> tuple[NodeProof, ...]:
    """The right-hand sides, as a certificate holds them."""
    return tuple(
        NodeProof(
            one.basis, one.proof_nodes, tuple(one.orders), tuple(g for own in stacks for g in own)
        )
        for one, stacks in zip(layouts, identity.grams, strict=True)
    )
