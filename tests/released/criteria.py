import jaxdesign as jd

line = jd.Space({"x": (-1, 1)})
for criterion in ("D", "I", "A", "E"):
    print(criterion, jd.optimal_design(line, 2, criterion).weights.round(3))

beyond = jd.optimal_design(line, 2, jd.criteria.C([1, 2, 4]))  # at x = 2
inside = jd.optimal_design(line, 2, jd.criteria.C([1, 0.3, 0.09]))  # at x = 0.3
curvature = jd.optimal_design(line, 2, jd.criteria.Ds(["x^2"]))
assert len(inside.points) == 1
