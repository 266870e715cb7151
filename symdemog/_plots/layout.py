"""Where the stages, arcs and labels of a life-cycle graph go, in points, with y downwards.

Stages stand in a column. An arc to the next stage goes straight down. Any other leaves its stage
sideways under its own label, backwards on the left and forwards on the right, and joins a lane
that leads to one stage only. So no two labels can meet, however many arcs there are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from symdemog._model.arcs import Arc

LINE = 15.0
_LANE, _GAP, _PAD, _LOOP = 9.0, 26.0, 6.0, 14.0
_LEFT, _RIGHT = -1, 1

Point = tuple[float, float]
# A side, the stage to which it leads, and the part whose arcs use it.
Lane = tuple[int, int, str]


class Route(NamedTuple):
    """The corners of an arc, and its label's anchor with the alignment there."""

    corners: list[Point]
    anchor: Point
    align: tuple[str, str]


class Layout(NamedTuple):
    """Each stage's box has ``width``, is centred on x = 0, and has a top and a bottom."""

    width: float
    boxes: list[tuple[float, float]]
    routes: list[Route]
    limits: tuple[float, float, float, float]


def lay_out(names: Sequence[Point], arcs: Sequence[Arc], labels: Sequence[float]) -> Layout:
    """``names`` are the sizes of the stage names, and ``labels`` the widths of the arcs' labels."""
    straight = {a.source: k for k, a in reversed(list(enumerate(arcs))) if a.target == a.source + 1}
    lanes: dict[int, Lane] = {
        k: (_LEFT if arc.target < arc.source else _RIGHT, arc.target, arc.part)
        for k, arc in enumerate(arcs)
        if arc.target != arc.source and straight.get(arc.source) != k
    }
    track = _tracks(arcs, lanes)
    half = max(width for width, _ in names) / 2 + _PAD
    reach = {_LEFT: half + _PAD, _RIGHT: half + _PAD}
    for k, (arc, width) in enumerate(zip(arcs, labels)):
        side = lanes[k][0] if k in lanes else _RIGHT
        start = half + _LOOP if arc.source == arc.target else half if k in lanes else 0
        reach[side] = max(reach[side], start + width + 3 * _PAD)

    boxes: list[tuple[float, float]] = []
    height: dict[int | Lane, float] = {}
    for stage, (_, tall) in enumerate(names):
        ports = _ports(stage, arcs, lanes, track)
        top = boxes[-1][1] + _GAP if boxes else 0
        bottom = top + max(tall + 2 * _PAD, *(LINE * len(row) + _PAD for row in ports))
        for row in ports:
            first = (top + bottom - LINE * (len(row) - 1)) / 2
            height |= {port: first + LINE * place for place, port in enumerate(row)}
        boxes.append((top, bottom))

    routes = []
    for k, arc in enumerate(arcs):
        if k in lanes:
            side, y, end = lanes[k][0], height[k], height[lanes[k]]
            x = side * (reach[side] + _LANE * track[lanes[k]])
            corners = [(side * half, y), (x, y), (x, end), (side * half, end)]
            align = ("left" if side == _RIGHT else "right", "center")
            routes.append(Route(corners, (side * (half + 1.5 * _PAD), y), align))
        elif arc.source == arc.target:
            y, x = height[k], half + _LOOP
            corners = [(half, y - 4.5), (x, y - 4.5), (x, y + 4.5), (half, y + 4.5)]
            routes.append(Route(corners, (x + _PAD / 2, y), ("left", "center")))
        else:
            start, end = boxes[arc.source][1], boxes[arc.target][0]
            anchor = (_PAD, (start + end) / 2)
            routes.append(Route([(0, start), (0, end)], anchor, ("left", "center")))
    xs = [-reach[_LEFT], reach[_RIGHT], *(x for route in routes for x, _ in route.corners)]
    return Layout(2 * half, boxes, routes, (min(xs) - 3, max(xs) + 3, -3, boxes[-1][1] + 3))


def _tracks(arcs: Sequence[Arc], lanes: dict[int, Lane]) -> dict[Lane, int]:
    """Each lane's distance from the stages: short ones inside, and shared where there is room."""
    spans: dict[Lane, set[int]] = {}
    for k, lane in lanes.items():
        low, high = sorted((arcs[k].source, arcs[k].target))
        spans.setdefault(lane, set()).update(range(low, high + 1))
    track: dict[Lane, int] = {}
    for lane in sorted(spans, key=lambda lane: len(spans[lane])):
        taken = {
            n for other, n in track.items() if other[0] == lane[0] and spans[other] & spans[lane]
        }
        track[lane] = min(set(range(len(taken) + 1)) - taken)
    return track


def _ports(
    stage: int, arcs: Sequence[Arc], lanes: dict[int, Lane], track: dict[Lane, int]
) -> tuple[list[int | Lane], list[int | Lane]]:
    """What leaves and enters a stage on its left and right, from the top, with few crossings."""

    def side_of(side: int) -> tuple[list[int], list[Lane]]:
        leaving = [k for k, lane in lanes.items() if lane[0] == side and arcs[k].source == stage]
        entering = [lane for lane in track if lane[:2] == (side, stage)]
        return sorted(leaving, key=lambda k: track[lanes[k]]), sorted(
            entering, key=track.__getitem__
        )

    loops = [k for k, arc in enumerate(arcs) if arc.source == arc.target == stage]
    (up, from_below), (down, from_above) = side_of(_LEFT), side_of(_RIGHT)
    return [*up, *from_below[::-1]], [*from_above, *loops, *down[::-1]]
