"""Spaces that several tests of the geometry use."""

import jaxdesign as jd


def names(n):
    return [f"x{i}" for i in range(n)]


def on_levels(levels, *constraints, free=()):
    variables = {name: jd.Levels(values) for name, values in levels.items()}
    return jd.Space(variables | dict.fromkeys(free), constraints)


def from_rows(rows, *constraints, categories=()):
    """A table in x0, x1, …. The columns of `categories` hold indices, first seen in order."""
    columns = dict(zip(names(rows.shape[1]), rows.T, strict=True))
    columns |= {f"x{axis}": [f"L{index:.0f}" for index in rows[:, axis]] for axis in categories}
    space = jd.Space.from_table(columns)
    numeric = [name for axis, name in enumerate(columns) if axis not in categories]
    return space & jd.Space(numeric, constraints) if constraints else space
