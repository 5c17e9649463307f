import jax
import jaxdesign as jd

jax.config.update("jax_enable_x64", True)
constraints = ["(x + 0.2)^2 + y^2 <= 0.36", "(x - 0.6)^2 + y^2 >= r^2"]
problem = jd.Problem(jd.Space(["x", "y"], constraints, parameters={"r": 0.4}), model=3)

relaxed = problem.relaxation()
value, slope = jax.value_and_grad(lambda r: relaxed({"r": r}).value)(0.42)

follow = problem.design_function(near={"r": 0.4})
point_slopes, weight_slopes = jax.jacrev(lambda r: follow({"r": r}))(0.42)
