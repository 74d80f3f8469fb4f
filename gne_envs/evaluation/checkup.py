"""What `games.check` reports."""

from dataclasses import dataclass

from gne_envs import baselines
from gne_envs.equilibrium import require_feasible, solve
from gne_envs.errors import GameError, InfeasibleError, SolveError
from gne_envs.games import Game
from gne_envs.games.constants import Constants, constant_probes
from gne_envs.viewers.text import text_table


@dataclass(frozen=True, repr=False)
class Checkup:
    """Where the gradient is not affine, convexity and the constants are found at sample points, and not proved."""

    game: Game
    feasible: bool
    convex: bool
    solvable: bool
    constants: Constants
    baselines: dict[str, baselines.Support]
    problem: str  # why it is infeasible, not convex or not solvable

    @property
    def monotone(self) -> bool:
        return self.constants.monotonicity >= 0

    @property
    def strongly_monotone(self) -> bool:
        return self.constants.monotonicity > 0

    def __repr__(self) -> str:
        constants, sampled = self.constants, "" if self.game.affine else " (at sample points)"
        answer = {True: "yes", False: "no"}
        facts = [
            ["feasible", answer[self.feasible]],
            ["convex in own decisions", answer[self.convex] + sampled],
            ["monotone", ("strongly" if self.strongly_monotone else answer[self.monotone]) + sampled],
            ["potential", answer[constants.has_potential]],
            ["equilibrium found", answer[self.solvable]],
            ["Lipschitz constant L", f"{constants.lipschitz:.4g}"],
            ["monotonicity μ", f"{constants.monotonicity:.4g}"],
            ["cocoercivity β", f"{constants.cocoercivity:.4g}"],
            ["‖A‖", f"{constants.rows_norm:.4g}"],
            ["baselines that fit", ", ".join(name for name, fits in self.baselines.items() if fits)],
        ]
        reasons = [self.problem, *(support.reason for support in self.baselines.values())]
        return "\n".join([text_table([repr(self.game), ""], facts, 2), *filter(None, reasons)])


def check_up(game: Game) -> Checkup:
    feasible, convex, problem = True, True, ""
    try:
        require_feasible(game)
        for x in constant_probes(game):
            game.require_convex_at(x)
        solve(game)
    except (GameError, SolveError) as error:
        feasible, convex, problem = not isinstance(error, InfeasibleError), type(error) is not GameError, str(error)
    fits = {name: baselines.supports(name, game) for name in baselines.names()}
    return Checkup(game, feasible, convex, not problem, game.constants, fits, problem)
