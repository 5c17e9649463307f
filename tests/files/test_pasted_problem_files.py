"""Problem files as they come out of editors, documents and chat windows."""

import pytest

from jaxdesign.files.problem_file import read_problem_file

CLEAN = """model = 2
constraints = ["x - 2*y <= r"]
[variables]
x = [-1, 1]
y = [0, 1]
[parameters]
r = 0.5
[steps]
x = 0.25
[solver]
seed = 3
"""
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows": ("# 20 °C\n" + CLEAN).replace("\n", "\r\n").encode("cp1252"),
    "pasted signs": CLEAN.replace("-", "−").replace("*", "×").encode(),
    "Markdown fence": f"```toml\n{CLEAN}```\n".encode(),
    "numbers in quotes": CLEAN.replace("= 2\n", '= "2"\n')
    .replace("0.5", '"0.5"')
    .replace("0.25", '"0.25"')
    .replace("= 3", '= "3"')
    .encode(),
}


@pytest.mark.parametrize("kind", VARIANTS)
def test_a_variant_states_the_same_problem(tmp_path, kind):
    (path := tmp_path / "problem.toml").write_bytes(VARIANTS[kind])
    file = read_problem_file(path)
    assert (file.model, file.steps, file.solver) == (2, {"x": 0.25}, {"seed": 3})
    assert file.space.parameters == {"r": 0.5}
    assert file.space.contains([[-1, 0], [0.5, 0], [0.6, 0]]).tolist() == [True, True, False]
