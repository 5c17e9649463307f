"""How does the best design move when a process limit does?

A part cures in an oven only if T + 35 t reaches a limit. The derivative of the design in that
limit says which runs depend on it. Run it with `python examples/process_limit.py`.
"""

import jax
import numpy as np

import jaxdesign as jd

OVEN = jd.Space(
    {"T": (110, 180), "t": (17, 23)}, ["T + 35*t >= limit"], parameters={"limit": 765.0}
)


def main() -> tuple[np.ndarray, np.ndarray]:
    """The points, and their derivatives in the limit."""
    jax.config.update("jax_enable_x64", True)
    follow = jd.Problem(OVEN, model=2).design_function()
    limit = OVEN.parameters["limit"]
    (points, weights), (moves, shifts) = jax.jvp(lambda c: follow({"limit": c}), (limit,), (1.0,))

    print(f"The design at limit = {limit:g}, and its change for each unit of the limit:")
    print("".join(f"{name:>10}" for name in ("T", "t", "weight", "dT", "dt", "dweight")))
    for row in np.column_stack([points, weights, moves, shifts]):
        print("".join(f"{number:z10.4f}" for number in row))
    return np.asarray(points), np.asarray(moves)


if __name__ == "__main__":
    main()
