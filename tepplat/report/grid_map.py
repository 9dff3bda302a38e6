"""The map of the last stage's grid: what is new, how hard it is loaded, and where limits are broken."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tepplat.report import wording
from tepplat.report.figures import BLUE, GREEN, INK, RED, Figure, figure, plain
from tepplat.report.layout import bus_positions

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from tepplat.results.data import ResultData

_ENDS = [
    ("line", "from_bus", "to_bus"),
    ("trafo", "hv_bus", "lv_bus"),
    ("trafo3w", "hv_bus", "mv_bus"),
    ("trafo3w", "hv_bus", "lv_bus"),
    ("impedance", "from_bus", "to_bus"),
    ("dcline", "from_bus", "to_bus"),
]
#: The top of each band of loading in percent, its name and its colour.
_BANDS = [
    (70, "loading below 70%", "#b4bdc7"),
    (95, "70 to 95%", "#efcf7f"),
    (100.01, "95 to 100%", "#dd7a1c"),
    (math.inf, "above 100%", RED),
]
_MOST_LABELS = 60


@dataclass(frozen=True)
class _Circuit:
    element: str
    buses: tuple[int, int]
    candidate: str | None


def map_figure(result: ResultData, net: pandapowerNet) -> tuple[Figure, str]:
    """The map and its caption."""
    corridors: dict[tuple[int, int], list[_Circuit]] = defaultdict(list)
    for circuit in _circuits(net):
        corridors[min(circuit.buses), max(circuit.buses)].append(circuit)
    edges = net.bus.index.get_indexer([bus for pair in corridors for bus in pair]).reshape(-1, 2)
    points, from_geodata = bus_positions(net.bus, edges)
    drawing = _Drawing(result, net, corridors, points)
    traces = [*drawing.corridor_traces(), *drawing.bus_traces(), drawing.corridor_hover()]
    drawn = figure([trace for trace in traces if len(trace["x"])], dragmode="pan", showlegend=True)
    drawn["layout"] |= {
        "height": 400 if len(net.bus) < 12 else 560 if len(net.bus) <= _MOST_LABELS else 760,
        "xaxis": {"visible": False},
        "yaxis": {"visible": False, "scaleanchor": "x"},
        "legend": {"orientation": "h", "y": 0, "yanchor": "top", "itemsizing": "constant"},
        "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "align": "left"},
    }
    caption = (
        "Drawn from the network's geodata." if from_geodata else "A schematic: the network has no geodata."
    )
    if drawing.loading:
        caption += f" Colours show the highest loading of any state, {drawing.loading_source}."
    return drawn, caption


def _candidate(name: object) -> str | None:
    return name if isinstance(name, str) and name else None


def _circuits(net: pandapowerNet) -> Iterator[_Circuit]:
    for table, start, end in _ENDS:
        rows = net[table][net[table]["in_service"].astype(bool)]
        names = rows.get("candidate", [None] * len(rows))
        for index, first, second, name in zip(rows.index, rows[start], rows[end], names, strict=True):
            yield _Circuit(f"{table}:{index}", (int(first), int(second)), _candidate(name))
    couplers = net.switch[(net.switch["et"] == "b") & net.switch["closed"].astype(bool)]
    for index, first, second in zip(couplers.index, couplers["bus"], couplers["element"], strict=True):
        yield _Circuit(f"switch:{index}", (int(first), int(second)), None)


def _highest_loading(result: ResultData) -> tuple[dict[str, float], str]:
    """By `line:3` or `candidate:NAME`: from the planning model, or else from a check's `branches` table."""
    sources = [("flows", "branch", "in the planning model")]
    sources += [(f"{name}_branches", "element", f"in the {name} check") for name in result.checks]
    for name, column, source in sources:
        table = result.tables.get(name)
        if table is not None and len(table) and {column, "loading_percent"} <= set(table):
            highest = table.groupby(column, observed=True)["loading_percent"].max().dropna()
            # Parallel circuits and windings have a suffix on their element's name.
            elements = highest.index.astype(str).str.replace(r"#\d+$|(^trafo3w:\d+):.*", r"\1", regex=True)
            return highest.groupby(elements).max().to_dict(), source
    return {}, ""


def _broken_limits(result: ResultData, net: pandapowerNet) -> dict[str, list[str]]:
    """What each check found, by branch or bus. A finding on a generator or a load goes to its bus."""
    found: dict[str, list[str]] = defaultdict(list)
    for check in result.checks:
        if (table := wording.violations(result, check)) is None:
            continue
        for element, limit in table[["element", "limit"]].drop_duplicates().itertuples(index=False):
            kind, _, index = str(element).partition(":")
            rows = net.get(kind)
            if (
                isinstance(rows, pd.DataFrame)
                and "bus" in rows
                and index.isdigit()
                and int(index) in rows.index
            ):
                found[f"bus:{rows.at[int(index), 'bus']}"].append(f"{check}: {limit} of {element}")
            else:
                found[str(element)].append(f"{check}: {limit}")
    return found


class _Drawing:
    def __init__(
        self,
        result: ResultData,
        net: pandapowerNet,
        corridors: dict[tuple[int, int], list[_Circuit]],
        points: np.ndarray,
    ) -> None:
        self.net = net
        self.corridors = corridors
        self.at = dict(zip(net.bus.index, points.tolist(), strict=True))
        names = net.bus["name"] if result.bus_ids == "name" else net.bus.index
        self.labels = {
            bus: plain(wording.label(name)) for bus, name in zip(net.bus.index, names, strict=True)
        }
        self.loading, self.loading_source = _highest_loading(result)
        self.broken = _broken_limits(result, net)
        self.scale = float(np.clip(9 / math.sqrt(len(net.bus)), 0.4, 1))

    def corridor_traces(self) -> Iterator[dict[str, Any]]:
        bands: dict[tuple[float, str, str], list[tuple[int, int]]] = defaultdict(list)
        for pair, circuits in self.corridors.items():
            known = [percent for percent in map(self._loading, circuits) if percent is not None]
            band = next(band for band in _BANDS if max(known) <= band[0]) if known else None
            bands[band or (0, "unrated or unknown", "#d5dae0")].append(pair)
        broken = [
            pair for pair, ones in self.corridors.items() if any(c.element in self.broken for c in ones)
        ]
        new = [pair for pair, circuits in self.corridors.items() if any(c.candidate for c in circuits)]
        yield self._lines(broken, "branch limit broken", RED, 9 + 9 * self.scale) | {"opacity": 0.28}
        yield self._lines(new, "new circuits", BLUE, 5 + 4 * self.scale) | {"legendrank": 1}
        for (_, name, colour), pairs in sorted(bands.items()):
            yield self._lines(pairs, name, colour, 2.5 * self.scale)

    def bus_traces(self) -> Iterator[dict[str, Any]]:
        new: dict[str, dict[int, list[str]]] = {"plant": defaultdict(list), "shunt": defaultdict(list)}
        for table, kind in (("gen", "plant"), ("sgen", "plant"), ("shunt", "shunt")):
            for bus, name in zip(self.net[table]["bus"], self.net[table].get("candidate", ()), strict=False):
                if _candidate(name):
                    new[kind][bus].append(f"new {kind} {name}")
        labelled = len(self.at) <= _MOST_LABELS
        inside = labelled and max(map(len, self.labels.values())) <= 3
        size = 22 if inside else 8 * self.scale
        broken = [bus for bus in self.at if f"bus:{bus}" in self.broken]
        halo = {"color": RED, "size": size + 6 + 10 * self.scale, "opacity": 0.3}
        yield self._markers(broken, "bus limit broken", halo)
        plant = {"color": GREEN, "size": size + 10, "symbol": "square"}
        yield self._markers(list(new["plant"]), "new plant", plant) | {"legendrank": 2}
        shunt = {"color": "#8a63b8", "size": size + 8, "symbol": "diamond"}
        yield self._markers(list(new["shunt"]), "new shunt", shunt) | {"legendrank": 3}
        dot = {
            "color": "white" if inside else "#52606d",
            "size": size,
            "line": {"color": INK, "width": int(inside)},
        }
        yield self._markers(list(self.at), "buses", dot) | {
            "showlegend": False,
            "mode": "markers+text" if labelled else "markers",
            "text": list(self.labels.values()),
            "textposition": "middle center" if inside else "top center",
            "textfont": {"color": INK, "size": 11},
            "hoverinfo": "text",
            "hovertext": [
                self._bus_text(bus, [*new["plant"].get(bus, []), *new["shunt"].get(bus, [])])
                for bus in self.at
            ],
        }

    def corridor_hover(self) -> dict[str, Any]:
        """A point in the middle of each corridor, which carries its details and counts its new circuits."""
        middles = np.array([np.add(self.at[a], self.at[b]) / 2 for a, b in self.corridors]).reshape(-1, 2)
        counts = [sum(bool(c.candidate) for c in circuits) for circuits in self.corridors.values()]
        counts = counts if len(self.at) <= _MOST_LABELS else [0] * len(counts)
        return {
            "type": "scatter",
            "x": middles[:, 0],
            "y": middles[:, 1],
            "mode": "markers+text",
            "marker": {"color": BLUE, "size": 22, "opacity": [int(count > 0) for count in counts]},
            "text": [f"+{count}" if count else "" for count in counts],
            "textfont": {"color": "white", "size": 11},
            "hoverinfo": "text",
            "hovertext": [self._corridor_text(pair) for pair in self.corridors],
            "showlegend": False,
        }

    def _loading(self, circuit: _Circuit) -> float | None:
        return self.loading.get(f"candidate:{circuit.candidate}" if circuit.candidate else circuit.element)

    def _bus_text(self, bus: int, new: list[str]) -> str:
        lines = [
            f"{wording.number(self.net.bus.at[bus, 'vn_kv'])} kV",
            *new,
            *self.broken.get(f"bus:{bus}", []),
        ]
        return "<br>".join([f"<b>bus {self.labels[bus]}</b>", *map(plain, lines)])

    def _corridor_text(self, pair: tuple[int, int]) -> str:
        lines = [f"<b>{self.labels[pair[0]]} - {self.labels[pair[1]]}</b>"]
        for circuit in self.corridors[pair]:
            percent = self._loading(circuit)
            facts = [circuit.element + (f" (new: {circuit.candidate})" if circuit.candidate else "")]
            facts += [] if percent is None else [f"up to {percent:.0f}%"]
            lines.append(plain(", ".join([*facts, *self.broken.get(circuit.element, [])])))
        return "<br>".join(lines)

    def _lines(self, pairs: list[tuple[int, int]], name: str, colour: str, width: float) -> dict[str, Any]:
        path = [point for a, b in pairs for point in (self.at[a], self.at[b], [None, None])]
        return _trace(path, name) | {"mode": "lines", "line": {"color": colour, "width": width}}

    def _markers(self, buses: list[int], name: str, marker: dict[str, Any]) -> dict[str, Any]:
        return _trace([self.at[bus] for bus in buses], name) | {"mode": "markers", "marker": marker}


def _trace(points: list[list[Any]], name: str) -> dict[str, Any]:
    x, y = [point[0] for point in points], [point[1] for point in points]
    return {"type": "scatter", "name": name, "x": x, "y": y, "hoverinfo": "skip"}
