"""Which form of the relaxation suits a problem: by counting, and by how thin its space is."""

from typing import Literal

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from jaxdesign.errors import InputError, SingularModelError, TooLargeError
from jaxdesign.geometry.domain import Domain
from jaxdesign.geometry.piece import MOST_REDUCED
from jaxdesign.model.candidates import Candidates, listing_of
from jaxdesign.model.fitting import product_basis
from jaxdesign.model.instance import Source
from jaxdesign.options import Options
from jaxdesign.relaxation.node_hierarchy import NodeHierarchy
from jaxdesign.relaxation.sparse_hierarchy import SparseHierarchy, check_first_order
from jaxdesign.spec.limits import MAX_ROWS

Form = Literal["nodes", "sparse", "list"]

_FEW_NODES = 200  # The node form is quick, whatever the problem.
_MANY_NODES = 5000  # Its dense matrices take minutes to set up.
# A union with this many nodes at its first order can still afford two more.
_UNION_NODES = 1000
# With more nodes than this, continuing a member costs about as much as solving it afresh.
_CONTINUED_NODES = 500
# Up to so many combinations of labels are taken apart by choice, and up to so many on demand.
_FEW_PIECES, _MOST_PIECES = 16, 256
# With fewer variables the cost lies in the degree, which the adapted bases of the nodes suit.
_MANY_VARIABLES = 5
# Up to this degree, products of Chebyshev polynomials serve on most regions.
_LOW_DEGREE = 8
_UNEVEN = 100.0  # the condition of those products on a variable's levels
# What the sparse form does past these conditions of the model on the space. The less the node form
# suits a problem, the later it takes over.
_SLOW, _STALLS, _FAILS = 150.0, 1e3, 1e4
# With this many operations, evaluating every point of a list takes about a second.
_LIST_OPERATIONS = 3e10
# A grid with no constraints is listed only if it is short, or its designs have few points.
_SHORT_LIST, _FEW_TERMS = 2000, 60


def survey_for(
    source: Source, options: Options, form: Form | None = None, *, needs_order: bool = False
) -> Candidates | NodeHierarchy | SparseHierarchy:
    """The problem, set up in the given form or else in the one that suits it.

    A caller who cannot do without the first order is refused at once if that would not fit.
    """
    # A caller who names the node form carries it to other parameters, which may have no symmetry.
    if chosen := form is None:
        source = source._replace(domain=source.domain.by_switches())
    rng, form = np.random.default_rng(options.seed), form or choose_form(source, options)
    if form == "sparse" and needs_order:
        check_first_order(source)
    survey: Candidates | NodeHierarchy | SparseHierarchy
    if form == "list":
        survey = Candidates(source, listing_of(source.domain), rng)
    else:
        sparse = _sparse_unless_thin(source, rng, chosen) if form == "sparse" else None
        survey = sparse or NodeHierarchy(for_nodes(source), rng, symmetric=chosen)
    survey.check_means()
    return survey


def _sparse_unless_thin(
    source: Source, rng: np.random.Generator, may_yield: bool
) -> SparseHierarchy | None:
    """None if the products are nearly dependent on the space, and the node form can stand in."""
    domain, degree = source.domain, max(source.statement.model.degree, 1)
    possible = may_yield and _count_tied(source) and not domain.labels.any()
    if not possible or _has_rounded_equalities(domain) or _has_uncountable_levels(domain):
        return SparseHierarchy(source, rng)
    nodes = _count_nodes(domain, degree)
    try:
        sparse = SparseHierarchy(source, rng)
    except SingularModelError:
        if nodes > _MANY_NODES:
            raise
        return None
    if nodes > _MANY_NODES:
        return sparse
    most = _SLOW if nodes <= _UNION_NODES else _STALLS
    if _has_fine_levels(domain, degree):
        most = _FAILS
    condition = np.linalg.cond(sparse.instance.regressors(np.concatenate(sparse.clouds)))
    return sparse if condition <= most else None


def choose_form(source: Source, options: Options) -> Form:
    pieces = source.domain.pieces
    if options.recovery not in ("auto", "search") or options.recovery_order is not None:
        return "nodes"  # The paper's programs need moments that are graded by degree.
    if pieces[0].table or (
        options.is_default_method and options.delta is None and _is_worth_listing(source)
    ):
        return "list"
    # The sparse form's certificate bounds its products on the box.
    proved = all(piece.enclosure.proved for piece in pieces)
    return "sparse" if proved and _is_sparse(source, options) else "nodes"


def form_to_continue(source: Source, options: Options) -> Form | None:
    """The form for a problem that many like it will follow. Only the node form can be continued."""
    if source.domain.by_switches() is not source.domain:
        return None  # Its pieces are not those of its followers.
    form, degree = choose_form(source, options), max(source.statement.model.degree, 1)
    if form != "sparse":
        return form
    fine = _has_fine_levels(source.domain, degree)
    split = None if fine else source.domain.by_labels(_FEW_PIECES)
    return "nodes" if split and _count_nodes(split, degree) <= _CONTINUED_NODES else None


def _has_rounded_equalities(domain: Domain) -> bool:
    """Exact algebra then cannot count the nodes that a proof needs."""
    return any(piece.rounded_equalities and not piece.is_finite for piece in domain.pieces)


def _has_uncountable_levels(domain: Domain) -> bool:
    """With equalities among so many levels, counting the nodes would take minutes."""
    return any(piece.equalities and len(piece.levels) > MOST_REDUCED for piece in domain.pieces)


def _has_fine_levels(domain: Domain, degree: int) -> bool:
    """Between more levels than the moments can tell apart, only the sparse form has multipliers."""
    counts = (
        len(own) for p in domain.pieces for i, own in p.levels.items() if not domain.labels[i]
    )
    return max(counts, default=0) > 2 * degree + 1


def _has_uneven_levels(domain: Domain, degree: int) -> bool:
    """Whether Chebyshev polynomials are nearly dependent on some levels, as on 1, 10, 100, 1000."""
    every = {(i, own) for p in domain.pieces for i, own in p.levels.items() if not domain.labels[i]}
    tables = (
        chebvander(domain.frame.on_axes([i]).inward(own), min(degree, len(own) - 1))
        for i, own in every
    )
    return any(np.linalg.cond(table) > _UNEVEN for table in tables)


def _is_worth_listing(source: Source) -> bool:
    """Whether the space is finite, and trying every point is the quickest proof."""
    if not all(piece.is_finite for piece in source.domain.pieces):
        return False
    terms = _count_products(source)
    most = (
        _LIST_OPERATIONS / terms**2 if _count_tied(source) or terms <= _FEW_TERMS else _SHORT_LIST
    )
    return source.domain.listing(int(min(most, MAX_ROWS))) is not None


def _is_sparse(source: Source, options: Options) -> bool:
    domain, degree, tied = source.domain, max(source.statement.model.degree, 1), _count_tied(source)
    n, pieces = len(domain.frame.half), domain.pieces
    if _has_rounded_equalities(domain):
        return True
    if domain.labels.any():
        # Labels are taken apart for the sake of the adapted bases.
        adapted = 0 < tied < _MANY_VARIABLES or _has_uneven_levels(domain, degree)
        split = domain.by_labels(_FEW_PIECES) if adapted else None
        return (
            split is None
            or _has_fine_levels(domain, degree)
            or _count_nodes(split, degree) > _UNION_NODES
        )
    nodes = _count_nodes(domain, degree)
    if not options.is_default_method and nodes <= _MANY_NODES:
        return False  # Without the polish, only the node form has a sure way to a design.
    if _has_fine_levels(domain, degree):
        return degree <= _LOW_DEGREE
    if _has_uncountable_levels(domain):
        return True
    if nodes <= _FEW_NODES or n < _MANY_VARIABLES:
        return False
    if len(pieces) > _FEW_PIECES:
        return nodes > _UNION_NODES  # Unions of many faces need higher orders.
    if 2 * tied <= n or 2 * _count_products(source) <= pieces[0].dimension(degree, _MANY_NODES):
        return True  # Symmetry, or the model's terms, leave few of the moments.
    # Where equalities tie most of the variables the region is thin, and needs an adapted basis.
    return nodes > (2 if any(piece.equalities for piece in pieces) else 1) * _MANY_NODES


def _count_nodes(domain: Domain, degree: int) -> int:
    return sum(piece.dimension(2 * degree, 2 * _MANY_NODES) for piece in domain.pieces)


def _count_products(source: Source) -> int:
    return len(product_basis(source.statement, source.parameters, source.domain.frame).orders)


def _count_tied(source: Source) -> int:
    """How many variables share a constraint with another."""
    groups = (group for piece in source.domain.pieces for group in piece.groups)
    return len({axis for group in groups if len(group) > 1 for axis in group})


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
