import jaxdesign as jd

moon = jd.Space(["x", "y"], ["(x + 0.2)^2 + y^2 <= 0.36", "(x - 0.6)^2 + y^2 >= 0.16"])
problem = jd.Problem(moon, model=3, criterion="D")  # a full cubic

design = problem.solve()
print(design)  # 12 points and weights, proved at least 99.9999% efficient

sheet = problem.solve_exact(20)  # or exactly 20 runs, in random order
sheet.to_csv("runs.csv")
