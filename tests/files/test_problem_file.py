"""Problem files, clean and as people save them."""

from pathlib import Path

import pytest

from jaxdesign.errors import InputError, TooLargeError
from jaxdesign.files.problem_file import read_problem_file
from jaxdesign.space import Space
from jaxdesign.spec.factors import Categories, Levels

EXAMPLES = Path(__file__).parents[2] / "examples"
HEAD = 'model = 2\nvariables = ["x"]\n'
FULL = """
model = ["1", "x", "z"]
criterion = {c = [0, 1, -1]}
constraints = ["x*z <= 3"]

[variables]
x = [-1.5e-3, "a"]
y = [-inf, 1]
z = {levels = [-1, 0, 1]}

[parameters]
a = 2

[moments]
"x^2" = 0.5
y = [-inf, 0]

[steps]
x = 0.1

[solver]
tol = 1e-4
polish = false
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "problem.toml").write_bytes(text.encode(encoding))
        return read_problem_file(tmp_path / "problem.toml")

    return read


def test_every_table_is_read(read):
    problem = read(FULL)
    variables = {"x": (-0.0015, "a"), "y": (None, 1), "z": Levels(-1, 0, 1)}
    assert problem.space == Space(variables, ["x*z <= 3"], parameters={"a": 2})
    assert (problem.model, problem.criterion) == (["1", "x", "z"], {"c": [0, 1, -1]})
    assert problem.moments == {"x^2": 0.5, "y": (None, 0)}
    assert (problem.steps, problem.solver) == ({"x": 0.1}, {"tol": 1e-4, "polish": False})


def test_only_the_variables_and_the_model_are_required(read):
    problem = read(HEAD)
    assert (problem.criterion, problem.moments, problem.steps, problem.solver) == ("D", {}, {}, {})


def test_common_constraints_hold_in_every_part_of_a_union(read):
    parts = '[[union]]\nconstraints = ["x <= -1"]\n[[union]]\nconstraints = ["x >= 1"]'
    space = read(HEAD + 'constraints = ["x^2 <= 4"]\n' + parts).space
    assert space.contains([-3, -2, 0, 1, 3]).tolist() == [False, True, False, True, False]


@pytest.mark.parametrize(
    ("clean", "pasted", "encoding"),
    [
        ("\n", "\r\n", "utf-8-sig"),
        ("\n", "\r\n", "utf-16"),
        ("-", "−", "utf-8"),
        ("-", "–", "cp1252"),
        ('"x"', "“x”", "cp1252"),
        ('"a"', "‘a’", "utf-8"),
        (" = ", "\u00a0=\u00a0", "utf-8"),
        ("1.5e-3", "1.5×10⁻³", "utf-8"),
        ("1e-4", "1 × 10^−4  # that’s enough", "utf-8"),
        ('"x^2"', "x^2", "utf-8"),
    ],
)
def test_a_pasted_file_reads_as_the_clean_one(read, clean, pasted, encoding):
    assert read(FULL.replace(clean, pasted), encoding) == read(FULL)


def test_repairs_leave_the_text_of_constraints_alone(read):
    space = read('model = 1\nconstraints = ["θ^2×10^2 ≤ 1"]\n[variables]\nθ = [−1, 1]').space
    assert space.contains([-0.1, 0.11]).tolist() == [True, False]


def test_categories_and_exclusions_mean_what_they_do_in_python(read):
    text = """
    model = 1
    [variables]
    s = {categories = ["A", "B", 3]}
    x = [0, 1]
    y = [0, 1]
    [[union]]
    constraints = ["x <= 0.9"]
    [[without]]
    s = ["A"]
    x = [0.5, inf]
    [[at_most]]
    k = 1
    of = ["x", "y"]
    """
    space = Space({"s": Categories("A", "B", "3"), "x": (0, 1), "y": (0, 1)}, "x <= 0.9")
    assert read(text).space == space.without({"s": "A", "x": (0.5, None)}).at_most(1)


def test_candidates_lie_beside_the_problem_file(read, tmp_path):
    (tmp_path / "list.csv").write_text("s,x,cost\nA,1,5\nB,2,5\nA,3,5\nB,4,5\nA,5,5\n")
    head = 'model = 1\ncandidates = "list.csv"\n'
    assert read(head).space.variables == ("s", "x", "cost")
    rest = (
        'constraints = ["x >= 2"]\n[variables]\ns = {}\nx = {}\n[[without]]\nx = {range = [2, 5]}'
    )
    assert read(head + rest).space == Space.from_table({"s": ["A", "B"], "x": [5, 2]})


def test_a_variable_may_be_called_model(read):
    assert read("model = 1\n[variables]\nmodel = [0, 1]").space.variables == ("model",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "constraint = []", "Did you mean 'constraints'"),
        (HEAD + "[solver]\nmax_iteration = 5", "Did you mean 'max_iterations'"),
        (HEAD + '[solver]\npolish = "no"', "true or false"),
        (HEAD + "[steps]\nX = 1", "Did you mean 'x'"),
        (HEAD + "[steps]\nx = 0", "must be positive"),
        (HEAD + "[moments]\nx = nan", "finite"),
        (HEAD + "steps = 1", "must be a table"),
        (HEAD + '[union]\nconstraints = ["x <= 1"]', "double brackets"),
        (HEAD + "[[union]]", "no constraints"),
        (HEAD + "[[union]]\nconstrains = []", "Did you mean 'constraints'"),
        (HEAD + '[[union]]\ncriterion = "A"', r"'criterion' is written below \[\[union"),
        (HEAD + "[parameters]\ncriterion = -1", r"'criterion' is written below \[parameters"),
        ("[variables]\nx = [0, 1]\nmodel = 3", r"'model' is written below \[variables"),
        ('model = 1\n[variables]\nconstraints = ["x > 0", "x < 1"]', "Move it to the top"),
        ("model = 1\n[variables]\nx = [0, 1, 2]", "levels = "),
        ("model = 1\n[variables]\nx = {level = [0, 1]}", "Did you mean 'levels'"),
        ("model = 1\n[variables]\nx = [1, 0]", "reversed"),
        ('model = 1\n[variables]\nx = ["A", "B"]', "categories = "),
        ("model = 1\n[variables]\nx = {levels = [0], categories = [0]}", "exactly one"),
        (HEAD + "[without]\nx = [0, 1]", r"\[\[without\]\], in double brackets"),
        (HEAD + "[[at_most]]\nof = ['x']", "has no k"),
        (HEAD + "[[at_most]]\nk = 1\ncriterion = 'A'", r"written below \[\[at_most"),
        ('model = 1\ncandidates = "none.csv"', "Cannot read .*none.csv"),
        ("model = 1\ncandidates = 3", "must name a file"),
        ('model = 1\n[variables]\ncandidates = "list.csv"', "Move it to the top"),
        ('variables = ["x"]', "'model' is missing"),
        ("", "'variables' is missing"),
        (HEAD + "criterion = D\n", "not valid TOML.*line 3.*'criterion = D'"),
        ('model = ["2x"]\nvariables = ["x"]', r"2\*x"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=rf"problem\.toml: .*{message}"):
        read(text)


def test_deep_brackets_are_refused(read):
    with pytest.raises(TooLargeError, match="nested"):
        read("model = " + "[" * 5000)


@pytest.mark.parametrize(
    ("name", "inside", "outside"),
    [
        ("interval", [1], [1.1]),
        ("wynn", [0.5**0.5, 0.5**0.5], [0.5, 0]),
        ("ring", [0.8, 0], [0, 0]),
        ("moon", [0.2, 0], [0.3, 0]),
        ("folium", [-1, 0], [0.1, 0]),
        ("sphere", [0.6, 0, 0.8], [0, 0, 0]),
        ("blend", [0.5, 0.3, 0, 0, 0.2], [0.5, 0.3, 0, 0.1, 0.1]),
        ("plant", ["A", "off", 150], ["B", "off", 150]),
        ("oven", [110, 19], [110, 17]),
    ],
)
def test_the_examples_state_their_regions(name, inside, outside):
    space = read_problem_file(EXAMPLES / f"{name}.toml").space
    assert space.contains([inside, outside]).tolist() == [True, False]
