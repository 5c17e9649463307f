import jaxdesign as jd

oven = jd.Space({"T": (110, 180), "t": (17, 23)}, ["T + 35*t >= 775"])
assert not oven.contains([110, 17])

problem = jd.Problem(oven, model=2, criterion="I")
design = problem.solve()
print(design)
assert design.status == "optimal"

steps = {"T": 5, "t": 0.5}
sheet = problem.solve_exact(12, steps=steps)
print(sheet)
sheet.to_csv("sheet.csv")
assert sheet.efficiency_bound > 0.95

grid = [(T, t) for T in (110, 145, 180) for t in (19, 21, 23)] + 3 * [(145, 21)]
usual, ours = problem.evaluate(grid), problem.evaluate("sheet.csv")
print(usual, ours, sep="\n\n")
assert usual.max_variance > 2 * ours.max_variance

ax = ours.plot()
usual.plot(ax)
ax.figure.savefig("variance.png")

cubic = jd.Problem(oven, model=3, criterion="I")
more = cubic.solve_exact(6, existing="sheet.csv", steps=steps)
print(more)
assert more.efficiency_bound > 0.9
