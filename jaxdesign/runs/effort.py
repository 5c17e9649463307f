"""How much a search does. It is counted in nominal seconds, so that a seed repeats its sheet."""

from typing import NamedTuple

import numpy as np

from jaxdesign.runs.proposals import Proposals
from jaxdesign.runs.rules import Rules
from jaxdesign.runs.surrogate import Surrogate

ROUNDS = 4
# What the rounds take together; and what they may take if a chain would else get too few sweeps.
_USUAL, _MOST = 1.3, 20.0
# Constraints refuse about half the proposals, so the usual effort is this much larger.
_CONSTRAINED = 2.0
# A chain has too few sweeps below the first figure. Below the second, fewer chains do better.
_FEW_SWEEPS, _AMPLE_SWEEPS = 25, 100
# In a small model a longer cooling finds nothing new.
_MOST_SWEEPS_PER_TERM = 20
# Python sees the clock and Ctrl-C this often.
_STRETCH = 0.5
# Chains, runs and proposals come in these sizes and multiples, so that searches share compilations.
_CHAINS, _RUN_BLOCK, _WIDTHS = (16, 4, 1), 16, (16, 32)
# Measured for one step: its overhead, a product, the constraints' overhead, and the criterion's
# own decomposition, which has an overhead and a cost for each p³.
_STEP, _PRODUCT, _STACK, _LOCAL, _LOCAL_CUBE = 5e-6, 1.5e-10, 1.2e-5, 2e-5, 6e-9
# In blocks a turn takes this many steps' time, for it tries interchanges too. The runs must then
# fit each other as well as the model, and the usual effort grows as much.
_IN_BLOCKS = 2.5
# Measured: a move of a block has this overhead; a probe costs this many products beside its own.
_BLOCK_MOVE, _PROBE = 1.5e-5, 30
# A sweep has this many moves for each block, but no more than take as long as its turns.
_MOVES_PER_BLOCK = 4


class Effort(NamedTuple):
    width: int  # the settings that a step weighs
    chains: int
    padded: int  # the number of runs in the compiled shape
    length: int  # the steps between two factorisations: one for each run, unless that is slow
    seconds: float  # for that many steps of all the chains
    sweeps: int  # of that length, in one round
    block_moves: int  # in a sweep

    @classmethod
    def of(cls, surrogate: Surrogate, proposals: Proposals, rules: Rules, n_runs: int) -> "Effort":
        width = _WIDTHS[proposals.count >= _WIDTHS[0]]
        step, moves = _step_seconds(surrogate, proposals, width), 0.0  # Both are for one run.
        usual = _USUAL * (1 if proposals.limits.stack is None else _CONSTRAINED)
        if rules.distinct is not None:
            step += _PRODUCT * width * n_runs
        if rules.blocks is not None:
            step, usual = _IN_BLOCKS * step, _IN_BLOCKS * usual
            if rules.hard is not None:
                move = _BLOCK_MOVE + _step_seconds(surrogate, proposals, 2 * n_runs)
                moves = min(_MOVES_PER_BLOCK * len(rules.blocks.sizes) / n_runs, step / move)
                step += moves * move
        sweep, most = step * n_runs, _MOST_SWEEPS_PER_TERM * surrogate.span.shape[1]
        seconds = np.clip(ROUNDS * _FEW_SWEEPS * sweep, usual, _MOST) / ROUNDS
        chains = next((k for k in _CHAINS if seconds >= k * sweep * min(_AMPLE_SWEEPS, most)), 1)
        length = int(np.clip(2 * _STRETCH / (chains * step), 1, n_runs))
        each = chains * length * step
        padded = _RUN_BLOCK * -(-n_runs // _RUN_BLOCK)
        sweeps = int(np.clip(seconds / each, 1, most))
        return cls(width, chains, padded, length, each, sweeps, int(np.ceil(moves * length)))

    @property
    def stretch(self) -> int:
        """The sweeps in one call of the compiled loop."""
        return max(1, int(_STRETCH / self.seconds))


def _step_seconds(surrogate: Surrogate, proposals: Proposals, width: int) -> float:
    size, p = surrogate.span.shape
    products, overhead = size * (size + p * surrogate.needs_pull), _STEP
    if (stack := proposals.limits.stack) is not None:
        products += stack.members.size + stack.level_members.size
        products += 4 * stack.constraints.coefficients.size
        overhead += _STACK
    if surrogate.probes is not None:
        products += len(surrogate.probes) * (size + _PROBE)
    if not surrogate.has_exact_gains:
        overhead += _LOCAL + _LOCAL_CUBE * p**3
    return float(overhead + _PRODUCT * width * products)
