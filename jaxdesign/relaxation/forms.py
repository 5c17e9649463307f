"""Which form of the relaxation suits a problem, judged by counting alone."""

from typing import Literal

import numpy as np

from jaxdesign.errors import InputError, TooLargeError
from jaxdesign.model.candidates import Candidates, listing_of
from jaxdesign.model.fitting import product_basis
from jaxdesign.model.instance import Source
from jaxdesign.options import Options
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy
from jaxdesign.relaxation.sparse_hierarchy import SparseHierarchy
from jaxdesign.spec.limits import MAX_ROWS

Form = Literal["nodes", "sparse", "list"]

# With no more nodes than the first figure, that form is quick whatever the problem. With more
# than the second, its dense matrices take minutes to set up.
_FEW_NODES, _MANY_NODES = 200, 5000
# Every piece lengthens the compilation of the node form.
_FEW_PIECES, _MOST_PIECES = 8, 256
# With fewer variables the cost lies in the degree, which the adapted bases of the nodes suit.
_MANY_VARIABLES, _LOW_DEGREE = 5, 8
# A list is priced in about a second at this many operations.
_MOST_PRICING = 3e10
# A grid with no constraints is listed only if it is short, or its designs have few points.
_SHORT_LIST, _FEW_TERMS = 2000, 60


def survey_for(
    source: Source, options: Options, form: Form | None = None
) -> Candidates | NodeHierarchy | SparseHierarchy:
    """The problem, set up in the given form or else in the one that suits it."""
    rng, form = np.random.default_rng(options.seed), form or choose_form(source, options)
    if form == "list":
        return Candidates(source, listing_of(source.domain), rng)
    return SparseHierarchy(source, rng) if form == "sparse" else node_hierarchy(source, rng)


def choose_form(source: Source, options: Options) -> Form:
    statement, domain = source.statement, source.domain
    if options.recovery not in ("auto", "search") or options.recovery_order is not None:
        return "nodes"  # The paper's programs need moments that are graded by degree.
    if domain.pieces[0].table:
        return "list"
    n, degree, pieces = len(domain.frame.half), max(statement.model.degree, 1), domain.pieces
    finite = all(piece.is_finite for piece in pieces)
    nodes = sum(piece.dimension(2 * degree, _MANY_NODES) for piece in pieces)
    # Between more levels than the moments can tell apart, only the sparse form has multipliers.
    fine = any(len(own) > 2 * degree + 1 for piece in pieces for own in piece.levels.values())
    if nodes <= _FEW_NODES and not (
        finite or fine or statement.space._labels or len(pieces) > _FEW_PIECES
    ):
        return "nodes"
    terms = len(product_basis(statement, source.parameters, domain.frame).orders)
    tied = {axis for piece in pieces for g in piece.groups if len(g) > 1 for axis in g}
    if finite and options.is_default_method and options.delta is None:
        most = _MOST_PRICING / terms**2 if tied or terms <= _FEW_TERMS else _SHORT_LIST
        if domain.listing(int(min(most, MAX_ROWS))) is not None:
            return "list"
    if not all(piece.enclosure.proved for piece in pieces):
        return "nodes"  # The sparse form's certificate bounds its products on the box.
    if statement.space._labels:
        split = domain.by_labels(_FEW_PIECES)
        few = split and sum(piece.dimension(2 * degree, _MANY_NODES) for piece in split.pieces)
        return (
            "nodes"
            if few and tied and len(tied) < _MANY_VARIABLES and few <= _MANY_NODES
            else "sparse"
        )
    if not options.is_default_method and nodes <= _MANY_NODES:
        return "nodes"
    if (fine and degree <= _LOW_DEGREE) or (len(pieces) > _FEW_PIECES and n >= _MANY_VARIABLES):
        return "sparse"
    # Where equalities tie most of the variables the region is thin, and needs an adapted basis.
    thin = 2 * len(tied) > n and any(piece.equalities for piece in pieces)
    loose = 2 * len(tied) <= n or 2 * terms <= pieces[0].dimension(degree, 2 * terms)
    large = nodes > (2 if thin else 1) * _MANY_NODES
    return "sparse" if n >= _MANY_VARIABLES and (loose or large) else "nodes"


def node_hierarchy(source: Source, rng: np.random.Generator) -> NodeHierarchy:
    return NodeHierarchy(for_nodes(source), rng)


def for_nodes(source: Source) -> Source:
    """The problem with a piece for each combination of labels, on which its model is polynomial."""
    uses = "Derivatives and the paper's recovery programs"
    if source.domain.pieces[0].table:
        raise InputError(f"{uses} need a space given by constraints, and not a table. Use solve.")
    if not source.statement.space._labels:
        return source
    if (split := source.domain.by_labels(_MOST_PIECES)) is None:
        raise TooLargeError(
            f"{uses} take at most {_MOST_PIECES} combinations of labels. Use solve or solve_batch."
        )
    return source._replace(domain=split)
