"""How a game takes a user's file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gne_envs.games.readers.tables import Dialect, find_header


@dataclass(frozen=True)
class Reader:
    """`read` turns the option's value, its dialect and the other options into the options of the generator.

    What it returns is plain data, so that a game can be saved and redrawn without the user's file.
    """

    option: str  # the option of `games.make` that takes the file
    read: Callable[[Any, Dialect, dict[str, Any]], dict[str, Any]]
    suffixes: Sequence[str]
    columns: Sequence[str] = ()  # the header by which its table is known
    aliases: Mapping[str, str] = field(default_factory=dict)  # our name for any other column that it reads

    @property
    def keywords(self) -> Sequence[str]:
        """The options that say how to read the file."""
        return Dialect._fields if self.columns else ("encoding",)

    def recognises(self, lines: Sequence[str], dialect: Dialect) -> bool:
        return bool(self.columns) and find_header(lines, self.columns, self.aliases, dialect.renaming()) is not None
