import jaxdesign as jd

oven = jd.Space({"T": (110, 180), "t": (17, 23)}, ["T + 35*t >= 775"])
problem = jd.Problem(oven, 2)
sheet = problem.solve_exact(8, steps={"T": 5, "t": 0.5})
print(sheet)

assert jd.round_weights([1 / 6, 1 / 3, 1 / 2], 8).tolist() == [1, 3, 4]

score = problem.evaluate(sheet)
print(score)
