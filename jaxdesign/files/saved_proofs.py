"""The bases and the proofs of a certificate, to and from plain data.

Version 1 has only adapted bases and proofs at nodes. Version 2 adds products, and sparse proofs
and lists. Version 3 adds cells.
"""

from math import comb
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxdesign import machine
from jaxdesign.algebra.basis import Basis
from jaxdesign.algebra.polynomials import Frame
from jaxdesign.algebra.products import ProductBasis, divisors
from jaxdesign.errors import InputError
from jaxdesign.files.strict_json import Entry
from jaxdesign.proof.cells import LEAF, CellProof, factor_count
from jaxdesign.proof.coefficients import Cofactor, SparseProof, Square
from jaxdesign.proof.inequality import PartProof
from jaxdesign.proof.listed import ListProof
from jaxdesign.proof.nodes import NodeProof
from jaxdesign.spec.limits import MAX_DEGREE, check_limit

# The check holds a few square matrices with a row of floats for each node. Every machine
# reads a proof that takes 8 GiB.
_MAX_NODES = int((max(machine.memory(), 8 * 2**30) / (4 * 8)) ** 0.5)
# The check expands a product of factors, whose size grows as a power of their number.
_MOST_FACTORS = 2
# Far more than a space can have. It only keeps the indices small.
_MOST_CONSTRAINTS = 2**20


def basis_data(basis: Basis | ProductBasis) -> dict[str, Any]:
    if isinstance(basis, ProductBasis):
        return {"products": _products_data(basis.orders)}
    return {"mean": basis.mean, "linear": basis.linear, "steps": basis.steps}


def proof_data(proof: PartProof) -> dict[str, Any]:
    if isinstance(proof, NodeProof):
        terms = zip(proof.multipliers, proof.grams, strict=True)
        return {
            "basis": basis_data(proof.basis),
            "nodes": proof.nodes,
            "terms": [
                {"factors": list(map(int, factors)), "gram": gram} for factors, gram in terms
            ],
        }
    if isinstance(proof, CellProof):
        mu = proof.multipliers
        constraints, factors = np.divmod(mu.indices, factor_count(len(proof.axes)))
        return {
            "form": "cells",
            "axes": list(proof.axes),
            "splits": proof.splits,
            "counts": np.diff(mu.indptr),
            "constraints": constraints,
            **({"factors": factors} if factors.any() else {}),
            "multipliers": mu.data,
            "nodes": proof.nodes,
        }
    if not isinstance(proof, SparseProof):
        return {"form": "list"}
    return {
        "form": "sparse",
        "products": _products_data(proof.basis),
        "terms": [
            {"factors": list(map(int, factors)), "rows": rows, "gram": gram}
            for factors, rows, gram in proof.squares
        ],
        "equalities": [
            {"equality": equality, "products": _products_data(elements), "coefficients": values}
            for equality, elements, values in proof.cofactors
        ],
    }


def read_basis(
    entry: Entry, labels: np.ndarray, frame: Frame, version: int
) -> Basis | ProductBasis:
    if version == 1 or "products" not in entry.table():
        return _read_adapted(entry, len(labels))
    [products] = entry.fields("products")
    orders = _read_products(products, len(labels))
    listed = list(map(tuple, orders.tolist()))
    known = set(listed)
    closed = all(known.issuperset(_parents(one, labels)) for one in listed)
    if (
        not listed
        or not closed
        or ((orders >= labels) & (labels > 0)).any()
        or divisors(listed, labels) != listed
    ):
        products.refuse("a graded list of products that has all that divides one of them")
    return ProductBasis.of(orders, labels, frame)


def read_proof(entry: Entry, n: int, version: int) -> PartProof:
    if version == 1 or "form" not in entry.table():
        return _read_node_proof(entry, n)
    form = entry.table()["form"].text(("sparse", "list", "cells")[:version])
    if form == "cells":
        return _read_cell_proof(entry, n)
    if form == "list":
        entry.fields("form")
        return ListProof()
    _, products, terms, equalities = entry.fields("form", "products", "terms", "equalities")
    basis = _read_products(products, n)
    squares = tuple(_read_square(term, len(basis)) for term in terms.items())
    return SparseProof(basis, squares, tuple(_read_cofactor(one, n) for one in equalities.items()))


def _products_data(orders: np.ndarray) -> list[list[int]]:
    """Each product as axis, order, axis, order, …, for the axes that it holds."""
    return [
        [k for axis, order in enumerate(row) if order for k in (axis, order)]
        for row in orders.tolist()
    ]


def _read_products(entry: Entry, n: int) -> np.ndarray:
    orders = np.zeros((len(entry.items()), n), np.int16)
    for row, product in zip(orders, entry.items(), strict=True):
        numbers = [one.integer() for one in product.items()]
        axes, own = numbers[::2], numbers[1::2]
        if (
            len(set(axes)) != len(own)
            or len(numbers) % 2
            or max(axes, default=0) >= n
            or max(own, default=0) > 2 * MAX_DEGREE
        ):
            product.refuse(f"pairs of an axis below {n} and an order")
        row[axes] = own
    return orders


def _parents(orders: tuple[int, ...], labels: np.ndarray) -> list[tuple[int, ...]]:
    lower = ((axis, 0 if labels[axis] else order - 1) for axis, order in enumerate(orders) if order)
    return [(*orders[:axis], order, *orders[axis + 1 :]) for axis, order in lower]


def _read_square(entry: Entry, size: int) -> Square:
    factors, rows, gram = entry.fields("factors", "rows", "gram")
    indices = np.array([row.integer() for row in rows.items()], int)
    if not len(indices) or indices.max() >= size:
        rows.refuse(f"a list of indices below {size}")
    if len(factors.items()) > _MOST_FACTORS:
        factors.refuse(f"a list of at most {_MOST_FACTORS} factors")
    multiplier = tuple(j.integer() for j in factors.items())
    return Square(multiplier, indices, gram.matrix(len(indices), len(indices)))


def _read_cofactor(entry: Entry, n: int) -> Cofactor:
    equality, products, coefficients = entry.fields("equality", "products", "coefficients")
    elements = _read_products(products, n)
    return Cofactor(equality.integer(), elements, coefficients.vector(len(elements)))


def _read_cell_proof(entry: Entry, n: int) -> CellProof:
    keys = ["form", "axes", "splits", "counts", "constraints", "multipliers", "nodes"]
    _, axes, splits, counts, constraints, multipliers, nodes, *factors = entry.fields(
        *keys, *{"factors"} & entry.table().keys()
    )
    own_axes = axes.integers(None, 0, n - 1)
    own_splits = splits.integers(None, LEAF, len(own_axes) - 1)
    ends = np.r_[0, counts.integers(int((own_splits == LEAF).sum()), 0, _MOST_CONSTRAINTS).cumsum()]
    ways = factor_count(len(own_axes))
    columns = ways * constraints.integers(ends[-1], 0, _MOST_CONSTRAINTS - 1)
    columns += factors[0].integers(ends[-1], 0, ways - 1) if factors else 0
    shape = len(ends) - 1, columns.max(initial=-1) + 1
    mu = sp.csr_array((multipliers.vector(ends[-1]), columns, ends), shape=shape)
    return CellProof(tuple(own_axes.tolist()), own_splits, mu, nodes.matrix(None, n))


def _read_adapted(entry: Entry, n: int) -> Basis:
    mean, linear, steps = entry.fields("mean", "linear", "steps")
    check_limit(len(steps.items()), MAX_DEGREE, f"The length of {steps.place}", "")
    matrices = [linear.matrix(n, None)]
    widths = [1, matrices[0].shape[1]]
    for step in steps.items():
        matrices.append(step.matrix((widths[1] + 1) * widths[-1] + widths[-2], None))
        widths.append(matrices[-1].shape[1])
    if any(width > comb(n + degree - 1, degree) for degree, width in enumerate(widths)):
        raise InputError(f"{entry.place} has more polynomials of some degree than there are.")
    return Basis(mean.vector(n), matrices[0], tuple(matrices[1:]))


def _read_node_proof(entry: Entry, n: int) -> NodeProof:
    basis, nodes, terms = entry.fields("basis", "nodes", "terms")
    own_basis = _read_adapted(basis, n)
    size = len(own_basis.degrees)
    most = min(comb(size + 1, 2), _MAX_NODES)
    if not 1 <= len(nodes.items()) <= most:
        nodes.refuse(f"a list of 1 to {most} points")
    pairs = [term.fields("factors", "gram") for term in terms.items()]
    multipliers = tuple(tuple(j.integer() for j in factors.items()) for factors, _ in pairs)
    grams = tuple(gram.matrix(None, len(gram.items())) for _, gram in pairs)
    if not grams or len(grams[0]) != size:
        terms.refuse(f"a list that starts with a Gram matrix of size {size}")
    return NodeProof(own_basis, nodes.matrix(None, n), multipliers, grams)
