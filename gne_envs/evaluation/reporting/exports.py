"""A sweep as CSV, LaTeX and text. Users' names stay text in each."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from gne_envs.evaluation.reporting.leaderboard import Overall, Standing, by_game, overall
from gne_envs.evaluation.sweeps.sweep import Results
from gne_envs.viewers.text import percent, text_table

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}"}
_LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}", "†": r"$^\dagger$", "–": "--", "\n": " "}
LAST_FIELDS = ("averaged_gap", "violation", "distance", "messages", "seconds")


def _csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def inert(cell: Any) -> Any:
        """A spreadsheet would run a cell that starts like a formula."""
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell

    text = io.StringIO()
    csv.writer(text).writerows([header, *([inert(cell) if cell == cell else "" for cell in row] for row in rows)])
    return text.getvalue()


def leaderboard_csv(results: Results) -> str:
    rows = []
    for standing in (standing for standings in by_game(results).values() for standing in standings):
        scores = [standing.gap, *standing.interval, *map(standing.last, LAST_FIELDS)] if standing.scored else [""] * 8
        rows.append(
            [
                standing.game,
                standing.policy,
                standing.status,
                *scores,
                standing.diverged_runs,
                standing.step_scale,
                standing.reason,
            ]
        )
    return _csv(
        [
            "game",
            "policy",
            "status",
            "relative_gap",
            "low",
            "high",
            *LAST_FIELDS,
            "diverged_runs",
            "step_scale",
            "reason",
        ],
        rows,
    )


def runs_csv(results: Results) -> str:
    """One row for each run, at its last round."""
    rows = [
        [game, policy, record["config"]["instance"], seed, record["diverged"][run]]
        + [record[score][run][-1] for score in ("relative_gap", "violation", "distance")]
        for game, policies in results.records.items()
        for policy, records in policies.items()
        for record in records
        if "diverged" in record
        for run, seed in enumerate(record["config"]["seeds"])
    ]
    return _csv(["game", "policy", "instance", "seed", "diverged", "relative_gap", "violation", "distance"], rows)


def score_text(standing: Standing) -> str:
    if not standing.scored:
        return "error" if standing.status == "error" else "–"
    return percent(standing.gap) + ("†" if standing.diverged_runs else "")


def interval_text(row: Standing | Overall) -> str:
    return "{} to {}".format(*map(percent, row.interval))


def summary(results: Results) -> tuple[list[str], list[list[str]]]:
    """The header and rows of the leaderboard over all games."""
    rows = [
        [
            row.policy,
            *([percent(row.gap), interval_text(row)] if row.scored else ["–", "–"]),
            *map(score_text, row.standings),
        ]
        for row in overall(results)
    ]
    return ["policy", "geometric mean", "95% interval", *results.records], rows


def leaderboard_text(results: Results) -> str:
    return text_table(*summary(results))


def leaderboard_latex(results: Results) -> str:
    def line(cells: list[str]) -> str:
        escaped = ("".join(_LATEX.get(c, "\\" + c if c in "&%$#_{}" else c) for c in cell) for cell in cells)
        return " & ".join(escaped) + r" \\"

    header, rows = summary(results)
    return "\n".join(
        [
            f"% Relative gap at round {results.settings['rounds']}. A dagger marks diverged runs. Needs booktabs.",
            rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
            *[r"\toprule", line(header), r"\midrule", *map(line, rows), r"\bottomrule"],
            "\\end{tabular}\n",
        ]
    )
