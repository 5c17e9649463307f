import jaxdesign as jd

dose = jd.Space({"x": (0, "top")}, parameters={"top": 10})
problem = jd.Problem(dose, model=2, moments={"1 + 3*x": (None, 10)})  # a budget on mean cost
design = problem.solve({"top": 12})
assert design.status == "optimal"
assert design.weights @ (1 + 3 * design.points[:, 0]) <= 10 + 1e-8
