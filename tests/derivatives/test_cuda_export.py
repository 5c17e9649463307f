"""Lowering for CUDA needs no GPU. It shows what would run there, and nothing about speed."""

import re
from functools import partial

import jax
import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.batch import steps
from jaxdesign.batch.devices import along_lanes
from jaxdesign.batch.proof import Limits, Starts
from jaxdesign.derivatives.template import Member, Template
from jaxdesign.relaxation.forms import node_hierarchy
from jaxdesign.solver import admm
from tests.derivatives.spaces import MOON

pytestmark = pytest.mark.usefixtures("x64", "quick_compiles")

PROBLEM = jd.Problem(MOON, 2)
MEMBERS = 7


def eigh_shapes(function, *arguments):
    """The operand shapes of the eigendecompositions, once the program is seen to stay on device."""
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *own: jax.tree.leaves(function(*jax.tree.unflatten(structure, own))))
    text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    targets = set(re.findall(r"custom_call @(\w+)", text))
    assert "stablehlo.while" in text
    assert not [target for target in targets if "callback" in target or "lapack" in target]
    assert not re.search(r"stablehlo\.(infeed|outfeed|send|recv)", text)
    return set(re.findall(r"@cusolver_syevd\w*\(.*: \(tensor<([\dx]+)xf64>\)", text))


@pytest.fixture(scope="module")
def relaxation():
    return node_hierarchy(PROBLEM._source(None), np.random.default_rng(0)).relaxation(5)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_single_solve_takes_all_five_matrices_in_one_call(relaxation, mixed):
    start = admm.State.start(relaxation.program, relaxation.reference)
    solve = partial(admm.solve, mixed=mixed)
    assert eigh_shapes(solve, relaxation.program, start, 1e-8, 100) == {"5x21x21"}


def test_batched_and_differentiated_relaxations_take_all_members_in_one_call():
    relaxed, radii = PROBLEM.relaxation(delta=3), np.linspace(0.3, 0.5, MEMBERS)

    def loss(r):
        out = relaxed({"r": r})
        return out.value + out.information_matrix.sum()

    assert f"{MEMBERS}x5x21x21" in eigh_shapes(jax.vmap(jax.value_and_grad(loss)), radii)


def test_the_lanes_of_a_batch_are_taken_in_one_call(relaxation):
    instance, layouts = relaxation.instance, relaxation.layouts
    template = Template.of(instance, layouts)
    member = Member(instance, tuple(one.nodes for one in layouts))
    cold = admm.State.start(relaxation.program, relaxation.reference)

    def repeated(tree, *counts):
        return jax.tree.map(lambda x: np.broadcast_to(x, (*counts, *np.shape(x))), tree)

    lanes = repeated(steps.Lane(Starts(cold, cold), 0), MEMBERS)
    members = repeated(((member, np.eye(6)), True), MEMBERS, 3)
    shared = template, Limits(1e-6, 100)
    certify = partial(along_lanes, steps.certify)
    assert f"{MEMBERS}x5x21x21" in eigh_shapes(certify, shared, lanes, members)
