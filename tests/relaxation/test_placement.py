"""The programs of a large order, forced on a small one."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdesign as jd
from jaxdesign.algebra.basis import Basis
from jaxdesign.relaxation import kernel
from jaxdesign.solver import placement
from jaxdesign.solver.operator import Blocks, Outer, dense_operator, normal_matrix

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture
def programs(monkeypatch):
    """Everything is large. Each compiled function is listed with its last arguments."""
    called, jitted = {}, placement._jitted

    def recording(function, static, accelerated):
        def call(*arguments):
            called[function] = static, arguments
            return jitted(function, static, accelerated)(*arguments)

        return call

    monkeypatch.setattr(placement, "_LARGE", 0)
    monkeypatch.setattr(placement, "_jitted", recording)
    monkeypatch.setattr(kernel, "_FEW_POINTS", 0)
    return called


@pytest.mark.parametrize(("on_circle", "rank"), [(False, 153), (True, 33)])
@pytest.mark.parametrize("large", [0, 10**6])
def test_blocks_of_pivots_factor_the_kernel_and_find_its_rank(monkeypatch, on_circle, rank, large):
    monkeypatch.setattr(kernel, "_FEW_POINTS", 0)
    monkeypatch.setattr(placement, "_LARGE", large)
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, (600, 2))
    basis = Basis.orthonormal(z, 8)
    v = basis(z / np.linalg.norm(z, axis=1, keepdims=True) if on_circle else z)
    # Of degree 16 there are 17·18/2 polynomials in the plane, and 2·16 + 1 on a circle.
    chosen, factor = kernel.pick_nodes([v], 153)
    assert len(set(chosen)) == len(chosen) == rank
    lengths = (v**2).sum(axis=1)
    misfit = (factor @ factor.T - (v @ v.T) ** 2) / np.outer(lengths, lengths)
    assert np.abs(misfit).max() < 1e-11
    assert np.abs(np.triu(factor[chosen] / lengths[chosen, None], 1)).max() < 1e-9


def test_a_compiled_order_gives_kiefer_s_value_and_exports_for_cuda(programs, monkeypatch):
    monkeypatch.setattr("jaxdesign.algorithm.orders._HEAD_START", 0.0)
    design = jd.optimal_design(jd.Space({"x": (-1, 1)}), 2, delta=1)
    assert design.status == "optimal"
    assert design.certificate.verify() == pytest.approx((4 / 27) ** (1 / 3), 1e-6)
    names = {"by_blocks", "_reference_measure", "_whitenings", "_inverse_normal", "step"}
    assert {function.__name__ for function in programs} >= names
    for function, (static, arguments) in programs.items():
        traced = jax.jit(partial(function, xp=jnp), static_argnums=static).trace(*arguments)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "callback" not in text
        assert "lapack" not in text


@pytest.mark.usefixtures("programs")
def test_a_singular_normal_matrix_is_refused_as_on_the_host():
    v = np.array([[1.0], [0.0]])
    with pytest.raises(np.linalg.LinAlgError):
        dense_operator((Blocks(v[None], np.ones((1, 2)), None),), Outer(v), np.zeros((0, 2)))


@pytest.mark.parametrize("indexed", [False, True])
def test_the_program_of_a_normal_matrix_does_not_grow_with_its_blocks(indexed):
    rng, lengths = np.random.default_rng(0), set()
    rest = Outer(np.zeros((6, 1))), np.zeros((0, 6))
    traced = partial(normal_matrix, xp=jnp)
    for count in (2, 30):
        nodes = rng.random((count, 6)).argsort(axis=1)[:, :4] if indexed else None
        shape = count, 4 if indexed else 6
        stack = Blocks(rng.normal(size=(*shape, 3)), rng.normal(size=shape), nodes)
        columns = np.array([stack.matrices(w).ravel() for w in np.eye(6)])
        for function in (normal_matrix, jax.jit(traced)):
            np.testing.assert_allclose(function((stack,), *rest), columns @ columns.T, atol=1e-10)
        lengths.add(len(jax.make_jaxpr(traced)((stack,), *rest).eqns))
    assert len(lengths) == 1
