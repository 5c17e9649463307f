"""Which plot of a given area tells the most about a quadratic trend?

The plot is a trapezium with a fixed area. Optax moves its stretch and its taper to raise the A
value of the best design on it. Run it with `python examples/shape_for_information.py`.
"""

import jax
import jax.numpy as jnp
import optax

import jaxdesign as jd

STEPS = 80
MOST_TAPER = 0.8
# The half-height averages 1/width over |x| <= width, so the area is 4 whatever the taper.
TRAPEZIUM = jd.Space(
    {"x": ("-width", "width"), "y": None},
    ["-(1 + taper*x/width)/width <= y <= (1 + taper*x/width)/width"],
    parameters={"width": 1.5, "taper": 0.2},
)


def main() -> dict[str, float]:
    jax.config.update("jax_enable_x64", True)
    relaxed = jd.Problem(TRAPEZIUM, model=2, criterion="A").relaxation()

    def loss(shape: dict[str, jax.Array]) -> jax.Array:
        return -jnp.log(relaxed(shape).value)

    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, STEPS), b1=0.5)
    shape = {name: jnp.asarray(value) for name, value in TRAPEZIUM.parameters.items()}
    state = optimiser.init(shape)
    for step in range(STEPS):
        negated, gradient = jax.value_and_grad(loss)(shape)
        if step % 10 == 0:
            print(
                f"step {step:2}: width {shape['width']:.4f}, taper {shape['taper']:.4f}, "
                f"value {jnp.exp(-negated):.6f}"
            )
        updates, state = optimiser.update(gradient, state)
        shape = optax.apply_updates(shape, updates)
        shape["taper"] = jnp.clip(shape["taper"], 0.0, MOST_TAPER)

    best = {name: float(value) for name, value in shape.items()}
    print(f"\nThe best design at width {best['width']:.4f} and taper {best['taper']:.4f}:")
    print(jd.Problem(TRAPEZIUM, model=2, criterion="A").solve(best))
    return best


if __name__ == "__main__":
    main()
