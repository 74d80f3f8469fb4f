"""Road networks: generated, or from networkx, a TNTP file or a CSV edge list."""

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gne_envs.arrays import Array
from gne_envs.atomic import PathLike
from gne_envs.errors import GameError, require_known, whole
from gne_envs.games.parts import inputs, limits
from gne_envs.games.readers.tables import Dialect, Table, column_key, find_header, read_text

_ALIASES = {
    **dict.fromkeys(["source", "init_node", "from_node", "start", "u"], "from"),
    **dict.fromkeys(["target", "term_node", "to_node", "end", "v"], "to"),
    **dict.fromkeys(["distance", "weight"], "length"),
    "one_way": "oneway",
}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Roads(NamedTuple):
    names: Sequence[str]
    ends: Array  # (one-way roads, 2): from, to
    lengths: Array
    positions: Array | None = None

    @classmethod
    def checked(cls, fields: dict[str, Any]) -> "Roads":
        for key in fields:
            require_known(key, cls._fields, "field of a network")
        names = inputs.names("node", fields.get("names", ()), np.size(fields.get("names", ())))
        ends = inputs.indices("The network's ends", fields.get("ends"), len(names), (None, 2))
        return cls(names, ends, inputs.vector("lengths", fields.get("lengths", 1), len(ends)), fields.get("positions"))


def planar_network(nodes: int, roads: int, rng: np.random.Generator) -> Roads:
    """A connected planar network of two-way roads: a spanning tree of a triangulation, and its shortest other sides."""
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import Delaunay

    side = int(np.ceil(np.sqrt(nodes)))
    places = np.column_stack(np.divmod(rng.choice(side * side, nodes, replace=False), side)) + 0.7 * rng.random(
        (nodes, 2)
    )
    triangles = Delaunay(places).simplices
    sides = np.unique(np.sort(triangles[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2), axis=1), axis=0)
    lengths = np.linalg.norm(places[sides[:, 0]] - places[sides[:, 1]], axis=1)
    distances = np.zeros((nodes, nodes))
    distances[sides[:, 0], sides[:, 1]] = lengths
    in_tree = minimum_spanning_tree(distances).toarray()[sides[:, 0], sides[:, 1]] > 0
    kept = np.sort(np.lexsort((lengths, ~in_tree))[:roads])
    ends = np.concatenate([sides[kept], sides[kept, ::-1]])
    return Roads(inputs.names("node", None, nodes), ends, np.tile(lengths[kept], 2), places)


def read_network(network: Any, dialect: Dialect) -> Roads:
    if isinstance(network, str | os.PathLike):
        is_tntp = Path(network).suffix.lower() == ".tntp"
        return _from_tntp(network, dialect) if is_tntp else _from_csv(network, dialect)
    if not hasattr(network, "edges"):
        raise GameError(f"network must be a networkx graph or the path of a TNTP or CSV file, not {str(network)[:60]}.")
    return _from_networkx(network)


def is_road_table(lines: Sequence[str]) -> bool:
    return find_header(lines, ["from", "to"], _ALIASES) is not None


def _assemble(source: object, names: Iterable[str], roads: Sequence[tuple[str, str, float]]) -> Roads:
    """A road from a node to itself carries nothing anywhere, and is left out."""
    index = {name: place for place, name in enumerate(names)}
    kept = [(index[start], index[end], length) for start, end, length in roads if start != end]
    if not kept:
        raise GameError(f"{source} has no roads.")
    whole(f"The number of nodes in {source}", len(index), most=limits.ROAD_NODES)
    whole(f"The number of one-way roads in {source}", len(kept), most=limits.ROADS)
    columns = np.array(kept)
    return Roads(list(index), columns[:, :2].astype(np.intp), columns[:, 2])


def _from_networkx(graph: Any) -> Roads:
    edges = list(graph.edges(data=True))
    key = next((key for key in ("length", "distance", "weight") if any(key in data for *_, data in edges)), None)
    roads = []
    for start, end, data in edges:
        label = f"the road from {start} to {end}"
        length = float(inputs.vector(key, data.get(key), 1, least=0, labels=[label])[0]) if key else 1.0
        roads.append((str(start), str(end), length))
        if not graph.is_directed():
            roads.append((str(end), str(start), length))
    network = _assemble("the network", inputs.names("node", [str(node) for node in graph], len(graph)), roads)
    positions = [data.get("pos", [data[axis] for axis in "xy" if axis in data]) for _, data in graph.nodes(data=True)]
    if any(np.shape(place) != (2,) for place in positions):
        return network
    return network._replace(positions=np.array(positions, dtype=float))


def _from_csv(path: PathLike, dialect: Dialect) -> Roads:
    table = Table(path, dialect, ["from", "to"], _ALIASES)
    # Without a length, any other column could be the length under another name.
    table.refuse_lookalikes(["from", "to", "length", "oneway"], strict="length" not in table.columns)
    lengths = table.numbers(["length"])["length"] if "length" in table.columns else [1.0] * len(table.rows)
    for name in table.columns:
        if "oneway" not in table.columns and re.search("two_?way|direct|both", name):
            raise table.error(
                table.header_line, f"the column {name!r} is not read. Give directions in a column oneway."
            )
    roads = []
    for (line, cells), length in zip(table.rows, lengths, strict=True):
        if length is None or length < 0:
            raise table.error(line, f"the length must be a number of at least 0, not {cells['length']!r}.")
        one_way = _TRUTH.get(cells.get("oneway", "true").casefold())
        if one_way is None:
            raise table.error(line, f"oneway must be true or false, not {cells['oneway']!r}.")
        roads.append((cells["from"], cells["to"], length))
        if not one_way:
            roads.append((cells["to"], cells["from"], length))
    pairs = {(start, end) for start, end, _ in roads if start != end}
    if "oneway" not in table.columns and not any((end, start) in pairs for start, end in pairs):
        warnings.warn(f"{path}: every road is read as one-way. For two-way roads add a column oneway.", stacklevel=2)
    return _assemble(path, table.labels("from", "to"), roads)


def _from_tntp(path: PathLike, dialect: Dialect) -> Roads:
    """Each line is one direction of a road. Of its fields only the two ends and the length are used."""
    declared, roads, fields = None, [], (0, 1, 3)
    for number, raw in enumerate(read_text(path, dialect.encoding).split("\n"), 1):
        line = raw.strip()
        if found := re.match(r"<\s*NUMBER OF LINKS\s*>\s*(\d+)", line, re.IGNORECASE):
            declared = int(found[1])
        elif line.startswith("~"):
            keys = [_ALIASES.get(key, key) for key in map(column_key, re.split(r"\t|\s{2,}", line)) if key]
            if {"from", "to", "length"} <= set(keys):
                fields = (keys.index("from"), keys.index("to"), keys.index("length"))
        elif line.strip("; \t") and not line.startswith("<") and declared is not None:
            cells = line.rstrip("; \t").split()
            try:
                start, end = int(cells[fields[0]]), int(cells[fields[1]])
                length = float(cells[fields[2]].replace(dialect.decimal or ".", "."))
            except (ValueError, IndexError):
                raise GameError(
                    f"{path}, line {number}: expected two nodes, a capacity and a length: {line[:60]!r}."
                ) from None
            if not 0 <= length < np.inf:
                raise GameError(f"{path}, line {number}: the length must be finite and at least 0, not {length:g}.")
            roads.append((str(start), str(end), length))
    if declared is None:
        raise GameError(f"{path} is not a TNTP network file: it has no <NUMBER OF LINKS> line.")
    if declared != len(roads):
        raise GameError(f"{path} declares {declared} links, but lists {len(roads)}.")
    return _assemble(path, sorted({node for road in roads for node in road[:2]}, key=int), roads)
