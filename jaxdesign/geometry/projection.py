"""Newton's method for a nearby point of a region."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxdesign.geometry.linearised import Linearised, dot
from jaxdesign.geometry.loops import Loop, iterate

if TYPE_CHECKING:
    from jaxdesign.geometry.region import Region

# At a cusp or an apex each step only halves the distance, and 2⁻⁶⁰ is below rounding.
STEPS = 60
# Held constraints are let go after this many steps: by then they have been met, or cannot be.
HELD_STEPS = 12
# A step onto a hollow constraint overshoots. Up to this share of the step, it is taken back.
_OVERSHOOT = 0.3
# NumPy takes the points in chunks whose normals have this many entries, and so stay in the cache.
_CHUNK = 2**17
# Where a gradient vanishes, the squared length of the unit normal falls below the first figure.
# Rounding hides the constraint within about √ε of there, and the second is well above that.
_NO_NORMAL, _HIDDEN = 1 - 1e-5, 1e-6
# Of the largest singular value of a Hessian, or of some normals: no step divides by less.
_FLAT = 1e-5


class _Approach(NamedTuple):
    z: Any
    distances: Any
    normals: Any
    forced: Any
    held: Any
    binding: Any
    going: Any


def project(
    region: "Region",
    z: Any,
    held: Any = False,
    binding: Any = True,
    steps: tuple[int, int] = (HELD_STEPS, STEPS),
    fixed: np.ndarray | None = None,
    stride: Any = 1.0,
    xp: Any = np,
    loop: Loop = None,
) -> tuple[Any, Any]:
    """The points after steps onto the linearised constraints, and their distances (ℓ, m).

    `steps` says for how many steps the `held` constraints count as equalities, and how many there
    are at most. Constraints that are not `binding` are ignored. Both broadcast to (ℓ, m). The
    axes marked as `fixed` do not move. No step is longer than `stride` half-widths of the box.
    """
    shape, traced = (len(z), len(region.equality)), loop is not None
    masks = [mask | xp.zeros(shape, bool) for mask in (held, binding)]
    resolution = 0.0 if traced else region.resolution

    def arrive(z: Any, count: Any, reach: Any, held: Any, binding: Any) -> _Approach:
        distances, normals = region.distances(z, xp)
        overshot = (distances > 0) & (distances < reach)
        forced = region.equality | overshot | (held & (count < steps[0]))
        missed = (xp.where(forced, xp.abs(distances), -distances) > resolution) & binding
        # A traced point steps even where it need not, since the derivative comes from the step.
        going = xp.ones(len(z), bool) if traced else missed @ np.ones(shape[1]) > 0
        return _Approach(z, distances, normals, forced, held, binding, going)

    def step(count: Any, at: _Approach) -> _Approach:
        normals = at.normals if binding is True else at.normals * at.binding[..., None]
        normals = normals if fixed is None else normals * ~fixed
        move = Linearised(at.distances, normals, at.forced).bend(0 * at.z, xp, loop)
        # Past the half-width of the box the linear model means nothing.
        squares = dot(move, move, xp)
        share = at.going / xp.sqrt(xp.maximum(squares / stride**2, 1.0))
        z = at.z + region.frame.half * move * share[:, None]
        closed = xp.where(at.forced, xp.abs(at.distances), -at.distances)
        after = arrive(z, count + 1, _OVERSHOOT * closed, at.held, at.binding)
        stuck = (squares <= resolution**2 / 4) & (count >= steps[0] * (held is not False))
        return after if traced else after._replace(going=after.going & ~stuck)

    def run(rows: slice) -> tuple[Any, Any]:
        start = arrive(xp.asarray(z)[rows], 0, 0.0, masks[0][rows], masks[1][rows])
        end = iterate(step, start, steps[1], loop, lambda at: at.going)
        return (
            (end.z, end.distances)
            if traced or xp is not np
            else _onto_crossings(region, end, fixed)
        )

    size = 1 + _CHUNK // max(shape[1] * z.shape[1], 1)
    if traced or len(z) <= size:
        return run(slice(None))
    points, distances = zip(*(run(slice(i, i + size)) for i in range(0, len(z), size)), strict=True)
    return np.concatenate(points), np.concatenate(distances)


def _onto_crossings(
    region: "Region", at: _Approach, fixed: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The points and their distances, with those beside a crossing or an apex moved onto it.

    There g has a double root, which its values locate to half the digits. So a point could stay
    1e-8 outside, and a cloud seem to spread that way. The root of ∇g is simple: dz = −H⁺·∇g.
    """
    hidden = (at.distances == 0) & (dot(at.normals, at.normals, np) < _NO_NORMAL)
    if not hidden.any() or not (hidden := hidden & (region.constraints.degrees > 1)).any():
        return at.z, at.distances
    points = np.flatnonzero(hidden.any(axis=1))
    local, own = region.frame.inward(at.z[points]), (range(len(points)), hidden[points].argmax(1))
    free = np.ones(local.shape[1]) if fixed is None else ~fixed
    bends = region.constraints.hessians(local)[own] * free * free[:, None]
    slopes = region.constraints.gradients(local)[own]
    move = -(np.linalg.pinv(bends, rtol=_FLAT) @ slopes[..., None])[..., 0] * free
    moved = at.z[points] + region.frame.half * move
    after = region.distances(moved)[0]
    kept = np.abs(region.misses(after)).max(axis=1) <= region.resolution
    kept &= np.abs(move).max(axis=1) <= _HIDDEN
    z, distances = at.z.copy(), at.distances.copy()
    z[points[kept]], distances[points[kept]] = moved[kept], after[kept]
    return z, distances


def onto_variety(region: "Region", z: np.ndarray) -> np.ndarray:
    """Points that are within the resolution of the equalities, moved onto them to the last bit."""
    distances, normals = (each[:, region.equality] for each in region.distances(z))
    move = np.linalg.pinv(normals, rtol=_FLAT) @ distances[..., None]
    moved: np.ndarray = z - region.frame.half * move[..., 0]
    return moved
