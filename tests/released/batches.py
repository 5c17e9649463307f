import numpy as np
import jaxdesign as jd

constraints = ["(x + 0.2)^2 + y^2 <= 0.36", "(x - 0.6)^2 + y^2 >= r^2"]
moons = jd.Problem(jd.Space(["x", "y"], constraints, parameters={"r": 0.4}), model=2)
designs = moons.solve_batch({"r": np.linspace(0.3, 0.4, 32)})

lines = [jd.Problem(jd.Space({"x": (0, top)}), model=2) for top in (1, 10, 100)]
designs = jd.solve_many(lines)
