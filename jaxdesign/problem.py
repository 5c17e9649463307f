"""A design problem, and the ways to solve it."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import compress
from typing import Any

from jaxdesign.algorithm import solve
from jaxdesign.criteria.choice import Choice
from jaxdesign.errors import InputError, UncertifiedWarning
from jaxdesign.messages import efficiency_text, quote
from jaxdesign.model.instance import Source
from jaxdesign.options import Options
from jaxdesign.results.batch import designs_of
from jaxdesign.results.design import Design
from jaxdesign.results.run_sweep import RunSweep
from jaxdesign.results.score import Score, swapped_columns
from jaxdesign.results.sheet import RunSheet
from jaxdesign.space import Space
from jaxdesign.spec.blocking import read_hard, read_ratio
from jaxdesign.spec.effects import read_test
from jaxdesign.spec.names import read_list
from jaxdesign.spec.statement import Statement


class Problem:
    """A space, a model and a criterion.

    `model` is a total degree or a list of polynomials. `criterion` is "D", "G", "A", "E", "I",
    Kiefer's q <= 1, or one of `jaxdesign.criteria`. `moments` maps a polynomial to its required
    mean under the design: a number, or (low, high) with None for an open side.
    """

    def __init__(
        self, space: Space, model: Any, criterion: Any = "D", *, moments: Any = None
    ) -> None:
        self._statement = Statement.build(space, model, moments)
        self._space = space
        self._choice = Choice.read(criterion, self._statement)

    @property
    def space(self) -> Space:
        return self._space

    def solve(
        self,
        parameters: Mapping[Any, Any] | None = None,
        *,
        tol: float = 1e-6,
        delta: int | None = None,
        recovery: str = "auto",
        recovery_order: int | None = None,
        polish: bool = True,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        seed: int = 0,
        progress: bool | None = None,
        memory_limit: float | None = None,
    ) -> Design:
        """The optimal approximate design, with a proved bound.

        Args:
            parameters: values that replace the space's defaults.
            tol: the design is "optimal" once it is proved to be 1 - tol efficient.
            delta: the relaxation's order less the model's degree. None raises it as needed.
            recovery: "auto", or one method that runs alone: "nie", "christoffel",
                "christoffel-trace" or "search".
            recovery_order: the recovery program's order less the degree. None raises it.
            polish: refine the points and weights by Newton's method.
            max_iterations: a cap on each ADMM run.
            time_limit: seconds, after which the best design so far is returned.
            seed: the same call with the same seed gives the same design.
            progress: None shows progress on a terminal once a solve has taken a second.
            memory_limit: bytes that no stage may need. By default two thirds of the memory of the
                machine or the device.
        """
        options = Options(
            tol,
            delta,
            recovery,
            recovery_order,
            polish,
            max_iterations,
            time_limit,
            seed,
            progress,
            memory_limit,
        )
        return self._solve(parameters, options)

    def solve_batch(
        self, parameters: Mapping[Any, Any], *, devices: Any = None, **options: Any
    ) -> list[Design]:
        """A design for each entry of the parameters' arrays, in their order.

        `devices` is a count or a list of JAX devices to share the work. The options are those of
        `solve`. A member that cannot be solved has the status "failed".
        """
        from jaxdesign.batch import solve_batch

        ends = solve_batch(
            self._statement, self._choice, parameters, devices, Options.read(options)
        )
        return designs_of((self.space.variables, end) for end in ends)

    def relaxation(self, delta: int | None = None, tol: float = 1e-8) -> Callable[..., Any]:
        """The moment relaxation as a pure, differentiable JAX function of the parameters."""
        from jaxdesign.derivatives import relaxation

        options = Options(tol=tol, delta=delta)
        return relaxation(self._source(None), options)

    def design_function(self, near: Mapping[Any, Any] | None = None) -> Callable[..., Any]:
        """Points and weights as a pure, differentiable JAX function of the parameters."""
        from jaxdesign.derivatives import design_function

        return design_function(self._source(near))

    def solve_exact(
        self,
        n_runs: int,
        *,
        existing: Any = None,
        steps: Any = None,
        seed: int = 0,
        time_limit: float | None = None,
        progress: bool | None = None,
        replicates: bool = True,
        blocks: Any = None,
        hard: Any = (),
        variance_ratio: float = 1.0,
        parameters: Mapping[Any, Any] | None = None,
        **options: Any,
    ) -> RunSheet:
        """A sheet of exactly `n_runs` new runs, in random order.

        Args:
            existing: runs already made, which are kept and counted.
            steps: maps a variable to the step that it can be set in.
            time_limit: seconds for the whole call. The search uses them, unless the sheet is
                proved optimal sooner.
            replicates: False repeats no setting. It needs a finite space, or steps.
            blocks: a number of blocks as equal as can be, or a list of their sizes.
            hard: the variables that are constant within a block, which makes a split plot.
            variance_ratio: the variance between blocks over that of a run within its block.

        The other arguments are those of `solve`.
        """
        from jaxdesign.runs import Demands, solve_exact

        settings = Options.read(dict(options, seed=seed, time_limit=time_limit, progress=progress))
        demands = Demands.read(
            self.space,
            n_runs,
            existing=existing,
            steps=steps,
            replicates=replicates,
            blocks=blocks,
            hard=hard,
            variance_ratio=variance_ratio,
        )
        return RunSheet.of(solve_exact(self._source(parameters), demands, settings), self.space)

    def sweep_runs(
        self, counts: Iterable[int], *, effect: float = 1.0, alpha: float = 0.05, **arguments: Any
    ) -> RunSweep:
        """A sheet for each number of runs, with its efficiency, variance and power.

        `effect` and `alpha` are those of `Score.summary`. The other arguments are those of
        `solve_exact`, and apply to each sheet.
        """
        from jaxdesign.runs import evaluate
        from jaxdesign.runs.demands import read_counts

        test, counts = read_test(effect, alpha), read_counts(counts, arguments.get("blocks"))
        sheets = tuple(self.solve_exact(count, **arguments) for count in counts)
        options = Options(progress=False, memory_limit=arguments.get("memory_limit"))
        scores = (evaluate(s._source, s._runs, options, s.upper_bound) for s in sheets)
        return RunSweep(sheets, tuple(map(Score.of, scores)), *test)

    def evaluate(
        self,
        runs: Any,
        weights: Any = None,
        *,
        time_limit: float | None = None,
        progress: bool | None = None,
        blocks: Any = None,
        hard: Any = None,
        variance_ratio: float | None = None,
        parameters: Mapping[Any, Any] | None = None,
        **options: Any,
    ) -> Score:
        """Score a design made anywhere: an array, a DataFrame, or the path of a table.

        Args:
            blocks: a label for each row, the header of a column of labels, or as for
                `solve_exact`. By default those of a sheet or its file. Another table's column
                "block" counts once `hard` or `variance_ratio` is given.
            hard: compare only with split plots in these variables. By default a RunSheet's own.
            variance_ratio: by default that of the sheet or its file, and else 1. With 0, blocks
                are ignored.

        The other arguments are those of `solve`, and apply to the bound.
        """
        from jaxdesign.runs import evaluate
        from jaxdesign.runs.made import read_scored

        settings = Options.read(dict(options, time_limit=time_limit, progress=progress))
        if isinstance(runs, RunSheet) and (own := runs._runs.blocks) is not None:
            variance_ratio = own.ratio if variance_ratio is None else variance_ratio
            if hard is None and own.hard is not None:
                hard = list(compress(runs.variables, own.hard))
        ratio = None if variance_ratio is None else read_ratio(variance_ratio)
        made, table = read_scored(
            runs, weights, blocks, ratio, read_hard(hard, self.space), self.space
        )
        figures = evaluate(source := self._source(parameters), made, settings)
        swapped = swapped_columns(self.space, source.parameters, runs) if figures.outside else None
        unused = table.block_column if made.blocks is None and ratio is None else None
        return Score.of(figures, table.weight_column, swapped, unused)

    def _source(self, parameters: Mapping[Any, Any] | None) -> Source:
        values = self._statement.parameter_values(parameters)
        return Source.of(self._statement, self._choice, values)

    def _solve(self, parameters: Mapping[Any, Any] | None, options: Options) -> Design:
        design = Design.of(solve(self._source(parameters), options).claim)
        if design.status != "optimal":
            warnings.warn(_advice(design, options), UncertifiedWarning, stacklevel=3)
        return design

    def __repr__(self) -> str:
        model = self._statement.model.to_data()
        return f"Problem({self.space!r}, {model!r}, {self._choice.to_data()!r})"


def optimal_design(
    space: Space, model: Any, criterion: Any = "D", *, moments: Any = None, **options: Any
) -> Design:
    """`Problem(space, model, criterion, moments=moments).solve(**options)` in one call."""
    parameters = options.pop("parameters", None)
    return Problem(space, model, criterion, moments=moments)._solve(
        parameters, Options.read(options)
    )


def solve_many(problems: Iterable[Problem], *, devices: Any = None, **options: Any) -> list[Design]:
    """A design for each problem, in their order. Problems of one shape are solved together."""
    from jaxdesign.batch import solve_members

    members = []
    for problem in read_list(problems, "The problems", "[Problem(space, 2), Problem(space, 3)]"):
        if not isinstance(problem, Problem):
            raise InputError(f"solve_many takes Problem objects, not {quote(problem)}.")
        members.append((problem._statement, problem._choice, problem.space.parameters))
    ends = solve_members(members, devices, Options.read(options))
    return designs_of(zip((member[0].space.variables for member in members), ends, strict=True))


def _advice(design: Design, options: Options) -> str:
    """What an uncertified design is worth, and what to try."""
    limits = {
        "raise max_iterations": options.max_iterations is not None,
        "raise time_limit": options.time_limit is not None,
        "raise memory_limit": options.memory_limit is not None,
        "leave delta to rise by itself": options.delta is not None,
        "switch the polish on": not options.polish,
        "use recovery='auto'": options.recovery != "auto",
        "give every variable a range": not all(b.proved for b in design.certificate.boxes.values()),
    }
    if design.value / design.upper_bound >= 1 - options.tol:
        error = design.report.integration_error
        limits = {f"use criteria.L, as the mean over the space is known only to {error:.0e}": True}
    tries = [action for action, applies in limits.items() if applies] or [
        "give a time_limit, which lifts the default cap on effort",
        "state separate pieces of the space as a union",
    ]
    if design.efficiency_bound > 0:
        worth = f"it is proved {efficiency_text(design.efficiency_bound)} efficient"
        tries.append("accept it with a larger tol")
    else:
        worth = "no bound on its efficiency is proved"
    return (
        f"The design is not proved optimal to tol = {options.tol:g}: {worth}. "
        f"You can {', or '.join(tries)}."
    )
