"""The paper's recovery programs: Nie's, and the two on the Christoffel polynomial."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdesign.model.christoffel import Christoffel
from jaxdesign.recovery.atoms import Atoms, extract
from jaxdesign.recovery.support import Support
from jaxdesign.recovery.weights import fit
from jaxdesign.relaxation.base import Relaxation
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy
from jaxdesign.relaxation.nodes import NodeRelaxation
from jaxdesign.solver.objectives import Floor
from jaxdesign.solver.run import Budget, Run

# Atoms whose best weights miss the moments by more than this are only part of the support.
MATCHED = 2e-3
_TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7)
_ITERATIONS = 1500
_RANDOM_OBJECTIVES = 3
_PASSES = 12
# The fixed moments weigh this much in the solver's metric, and a free model block this little.
_FIXED_WEIGHT = 3.0
_FREE_WEIGHT = 0.1
# p* = 0 leaves the program no interior, so it is a penalty, this heavy beside the trace.
_ON_ZEROS = 100.0
_SAME_ATOM = 0.1


class Target(NamedTuple):
    """What step one found."""

    relaxation: Relaxation
    w: np.ndarray
    christoffel: Christoffel


def nie(hierarchy: NodeHierarchy, target: Target, order: int, budget: Budget) -> Iterator[Atoms]:
    """Extend the optimal moments to the order, minimising the trace and then random objectives."""
    step_one = target.relaxation
    p = len(step_one.whitening)
    free = Floor(np.zeros((p, p)), np.float64(0.0))
    relaxation = NodeRelaxation.build(
        step_one.instance, hierarchy.layouts(order), objective=free, model_weight=_FIXED_WEIGHT
    )
    change = np.linalg.solve(step_one.whitening, relaxation.whitening)
    fixed = Floor(change.T @ step_one.information(target.w) @ change, np.float64(0.0))
    least = max(step_one.instance.degree, 1)
    for attempt in range(1 + _RANDOM_OBJECTIVES):
        cost = _random_square(relaxation, hierarchy.rng) if attempt else _unit(relaxation.trace())
        yield _matched(target, _minimise(relaxation, fixed, cost, least, budget))


def christoffel(
    hierarchy: NodeHierarchy, target: Target, order: int, budget: Budget, *, trace: bool
) -> Iterator[Atoms]:
    """Minimise p*, or with `trace` the trace of the moment matrix on p* = 0.

    Either may find only some zeros of p*. The program is then solved again, with a term that
    favours what the atoms so far leave unexplained, until their weights match the moments.
    """
    instance, p = target.relaxation.instance, len(target.relaxation.whitening)
    free = Floor(np.zeros((p, p)), np.float64(np.inf))
    relaxation = NodeRelaxation.build(
        instance, hierarchy.layouts(order), objective=free, model_weight=_FREE_WEIGHT
    )
    nodes = np.concatenate([layout.nodes for layout in relaxation.layouts])
    p_star = _unit(1 - target.christoffel(instance, nodes), floor=1e-3)
    f = instance.regressors(nodes) @ target.relaxation.whitening
    steer = _unit(relaxation.trace()) if trace else np.zeros(len(nodes))
    found = Support.on_part(0, nodes[:0])
    for _ in range(_PASSES):
        atoms = _minimise(relaxation, free, p_star + steer / _ON_ZEROS, 1, budget)
        known = found.size
        if atoms.flat and atoms.support is not None:
            found = Support.join([found, atoms.support]).merged(instance, _SAME_ATOM)
        yield _matched(target, atoms._replace(support=found))
        if found.size == known:
            steer = _random_square(relaxation, hierarchy.rng)
            continue
        fitted = fit(target.relaxation, target.w, found)[0]
        g = instance.regressors(fitted.points) @ target.relaxation.whitening
        unexplained = target.relaxation.information(target.w) - _scaled(g, fitted.weights, target)
        steer = -_unit(((f @ unexplained) * f).sum(axis=1))


def _scaled(g: np.ndarray, weights: np.ndarray, target: Target) -> np.ndarray:
    """The multiple of the atoms' information matrix that is nearest to the optimal one."""
    own = (g.T * weights) @ g
    return own * (own * target.relaxation.information(target.w)).sum() / (own**2).sum()


def _minimise(
    relaxation: NodeRelaxation, objective: Floor, cost: np.ndarray, least: int, budget: Budget
) -> Atoms:
    """Solve until the ranks are flat, and have stayed the same over a tenfold in accuracy."""
    program = relaxation.program._replace(objective=objective, cost=cost * len(objective.floor))
    run, atoms = Run(program, relaxation.reference, budget, _ITERATIONS), Atoms((), False, None)
    for tolerance in _TOLERANCES:
        solution = run.advance(tolerance)
        if np.isnan(solution.residual):
            break
        before, atoms = atoms, extract(relaxation, solution.w, float(solution.residual), least)
        if run.exhausted or (atoms.flat and atoms.ranks == before.ranks):
            break
    return atoms


def _matched(target: Target, atoms: Atoms) -> Atoms:
    """The atoms with weights that give the optimal moments, or with no support if none do."""
    if not atoms.flat or atoms.support is None:
        return atoms._replace(support=None)
    support, misfit = fit(target.relaxation, target.w, atoms.support)
    return atoms._replace(support=support if misfit <= MATCHED else None)


def _random_square(relaxation: NodeRelaxation, rng: np.random.Generator) -> np.ndarray:
    """A random sum of squares of the top degree, as a cost."""
    mixed = (one.vectors @ rng.normal(size=one.vectors.shape[1:] * 2) for one in relaxation.layouts)
    return _unit(np.concatenate([(values**2).sum(axis=1) for values in mixed]))


def _unit(cost: np.ndarray, floor: float = 1e-12) -> np.ndarray:
    """The cost at unit mean size on the nodes."""
    return cost / max(float(np.abs(cost).mean()), floor)
