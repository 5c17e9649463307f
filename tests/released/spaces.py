import jaxdesign as jd

oven = jd.Space({"T": (110, 180), "t": (17, 23)}, ["T + 35*t >= 775"])
moon = jd.Space(
    ["x", "y"],
    ["(x + 0.2)^2 + y^2 <= 0.36", "(x - 0.6)^2 + y^2 >= r^2"],
    parameters={"r": 0.4},
)
with_fan = oven & jd.Space({"fan": jd.Levels(0, 1)})
assert with_fan.contains([150, 20, 1])
