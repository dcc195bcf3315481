"""Which columns of a table hold time and poses, by its header or else by the shape of its rows."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from kf_estimation.offline.evaluation import cells
from kf_estimation.offline.evaluation.headings import TRUE_WORDS, Heading, Unit, parse, unit_of

PLANES = (("x", "y"), ("east", "north"), ("latitude", "longitude"))  # the preferred first
LENGTHS = ("x", "y", "z", "east", "north", "up", "down", "altitude")
_HEIGHTS = ("z", "up", "down", "altitude")
_ANGLES = ("qx", "qy", "qz", "qw", "q0", "q1", "q2", "q3", "q4", "roll", "pitch", "yaw")
_SHARED = ("time", "frame", "date", "body", "valid", "invalid")
_POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]
_TUM_HEADER = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
_TIMES = (".*header stamp", "t|time|time ?stamp|stamp|ts|tv|", ".*")  # the preferred first
# What `ros2 topic echo --csv` prints after a header, by how many numbers there are.
_ECHOED = {
    3: _POSE[:3],  # PointStamped
    7: _POSE,  # PoseStamped, TransformStamped
    15: ["", "", "latitude", "longitude", "altitude"],  # NavSatFix
    43: _POSE,  # PoseWithCovarianceStamped
    85: _POSE,  # Odometry
}


class Column(NamedTuple):
    """One column."""

    position: int
    title: str = ""  # empty without a header
    unit: Unit | None = None

    @property
    def label(self) -> str:
        """How to name it to the user."""
        return repr(self.title) if self.title else f"column {self.position + 1}"


class Columns(NamedTuple):
    """Those that are read, by role."""

    shared: dict[str, Column]  # of _SHARED, and "fraction": what is to be added to the time
    bodies: dict[str, dict[str, Column]]
    form: str  # the tool that wrote them, where that is known
    rate_hz: float = 0.0  # of frames
    standard: bool = False  # the layout fixes the unit of length, the axes and their order
    width: int = 0  # of the header, if there is one


def from_header(titles: Sequence[str], separator: str) -> Columns | None:
    """Read the lines above the data. Returns None unless one names a time and a position."""
    rows = [_title_cells(title, separator) for title in titles]
    for index in reversed(range(len(rows))):
        names = rows[index]
        if len(names) < 3 and (other := re.search("[,;\t]", titles[index])):
            names = _title_cells(titles[index], other[0])  # a comment that lists the columns
        roles = {parse(name).role for name in names}
        if roles & {"time", "frame", "date"} and any(roles >= set(plane) for plane in PLANES):
            break
    else:
        return None
    names = _qualified(names, rows[:index])
    headings = list(map(parse, names))
    over = [row for row in rows[:index][-1:] if all(unit_of(cell) for cell in row if cell)]
    for row in (*rows[index + 1 : index + 3], *over):
        if sum(unit_of(cell) is not None for cell in row) >= 2:  # a row of units
            for at, cell in enumerate(row[: len(headings)]):
                unit = unit_of(cell) or (Unit(cell, "", 1.0) if cell.strip("[]()- ") else None)
                headings[at] = headings[at]._replace(unit=headings[at].unit or unit)
    above = "\n".join([*titles[:index], *titles[index + 1 :]])
    stated = re.search(
        r"\b(?:units?|(?:positions?|lengths?|coordinates)(?: are)? in)\W+(\w+)", above, re.I
    )
    length = unit_of(stated[1]) if stated else None
    if length is not None and length.quantity == "length":
        headings = [
            each._replace(unit=each.unit or length) if each.role in LENGTHS else each
            for each in headings
        ]
    standard = [name.lower() for name in names] == _TUM_HEADER
    form, rate_hz = ("TUM", 0.0) if standard else _tool(above)
    shared, bodies = _shared(names, headings), _bodies(names, headings)
    return Columns(shared, bodies, form, rate_hz, standard, len(names))


def from_shape(first: Sequence[str]) -> Columns:
    """Read a table with no header by its first row. Raises ValueError if that is ambiguous."""
    filled = [at for at, cell in enumerate(first) if cell]
    texts = [at for at in filled if not cells.count_values([first[at]])]
    places = [at for at in filled if at not in texts]
    split = all(cell.isdigit() for cell in first[:2]) and int(first[1]) < 10**9
    echoed = split and len(places) - 2 in _ECHOED and (2 in texts or not first[2])
    shared = {"time": Column(places[0])}
    if echoed or (split and len(places) == 9):
        shared = {
            "time": Column(0, "sec", unit_of("s")),
            "fraction": Column(1, "nanosec", unit_of("ns") if echoed else None),
        }
        roles, form = _ECHOED[len(places) - 2], "`ros2 topic echo --csv`" if echoed else ""
        if 3 in texts:
            shared["body"] = Column(3, "child_frame_id")
    elif len(places) in (3, 8):
        roles, form = _POSE[: len(places) - 1], "TUM" if len(places) == 8 else ""
        if texts:
            shared["body"] = Column(texts[-1])
    else:
        raise ValueError(
            f"it has {len(filled)} columns and no header, so their meaning is ambiguous. Add a "
            "header such as 't x y z' or 't x y yaw', or give TUM's 't x y z qx qy qz qw'"
        )
    values = places[1 + ("fraction" in shared) :]
    body = {r: Column(at) for r, at in zip(roles, values, strict=False) if r}
    return Columns(shared, {"": body}, form, standard=bool(form))


def _title_cells(title: str, separator: str) -> list[str]:
    text = re.sub(r"^[#%/ ]*((columns|fields|format) *: *)?", "", title, flags=re.I)
    if separator == " ":
        text = re.sub(r"(?<=\w)\s+(?=[\[(])", "", text.replace(",", " "))  # keep "x [m]" as one
    return cells.split(text, separator)


def _tool(titles: str) -> tuple[str, float]:
    """Return the name of a motion-capture program, and the rate of its frames."""
    vicon = re.search(r'^"?(?:Objects|Trajectories|Segments)\W*\n"?(\d+(?:\.\d+)?)', titles, re.M)
    stated = re.search(
        r"(?:export frame rate|frequency|^\W*frame ?rate)\W+(\d+\.?\d*)", titles, re.I | re.M
    )
    rate = vicon or stated or re.search(r"(\d+\.?\d*) ?(?:hz|fps)\b", titles, re.I)
    form = "Vicon" if vicon else "Motive" if "Format Version" in titles else ""
    return form, float(rate[1]) if rate else 0.0


def _qualified(names: list[str], above: Sequence[list[str]]) -> list[str]:
    """Put before each axis what the rows above say of it, where the axes alone repeat."""
    axes = [at for at, name in enumerate(names) if parse(name).role in (*LENGTHS, *_ANGLES)]
    labelled = {cell: row for row in above for cell in row[:2] if cell in ("Type", "Name")}
    rows = [*above[-1:], *([labelled["Name"]] if "Name" in labelled else above[-2:-1])]
    names = list(names)
    if "Rigid Body" in labelled.get("Type", ()):  # Motive also lists each body's markers
        for at, kind in enumerate(labelled["Type"][: len(names)]):
            names[at] = "" if at in axes and kind != "Rigid Body" else names[at]
        axes = [at for at in axes if names[at]]
    for row in rows:
        if len({names[at].lower() for at in axes}) == len(axes) or len(row) < 2:
            break
        for at in axes:
            owner = next((cell for cell in reversed(row[: at + 1]) if cell), "")
            names[at] = f"{owner} {names[at]}"
    return names


def _shared(names: Sequence[str], headings: Sequence[Heading]) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for at, heading in enumerate(headings):
        if heading.role in _SHARED[1:] and (heading.role not in found or heading.owner != "id"):
            found[heading.role] = Column(at, names[at])
    times = [(at, each) for at, each in enumerate(headings) if each.role == "time"]

    def size(time: tuple[int, Heading]) -> float:
        unit = time[1].unit
        return unit.size if unit and unit.quantity == "time" else 1.0

    for pattern in _TIMES:
        chosen = [time for time in times if re.fullmatch(pattern, time[1].owner)]
        # "time" outranks a bare "sec", and a bare "ns" may count satellites.
        chosen.sort(key=lambda time: (-size(time), not time[1].owner))
        if not chosen or (not chosen[0][1].owner and size(chosen[0]) < 1 and len(times) > 1):
            continue
        (at, heading), *others = chosen
        for other in others:
            if size(other) == size(chosen[0]) and other[1].owner == heading.owner:
                raise _ambiguous("time", names[at], names[other[0]])
        found["time"] = Column(at, names[at], heading.unit)
        for other in times:
            if size(other) < 1 == size(chosen[0]) and other[1].owner in (heading.owner, ""):
                found["fraction"] = Column(other[0], names[other[0]], other[1].unit)
        break
    return found


def _bodies(names: Sequence[str], headings: Sequence[Heading]) -> dict[str, dict[str, Column]]:
    owned: dict[str, dict[str, list[Column]]] = {}
    for at, (role, owner, unit, _) in enumerate(headings):
        if role and role not in _SHARED:
            owned.setdefault(owner, {}).setdefault(role, []).append(Column(at, names[at], unit))

    def plane_of(roles: dict[str, list[Column]]) -> tuple[str, ...]:
        return next((plane for plane in PLANES if roles.keys() >= set(plane)), ())

    def rank(owner: str) -> tuple[bool, bool]:
        first = owned[owner][plane_of(owned[owner])[0]][0]
        return not TRUE_WORDS.isdisjoint(owner.split()), headings[first.position].plain

    if not any(map(plane_of, owned.values())):  # as in "robot X, Y, Z"
        merged: dict[str, list[Column]] = {}
        for roles in owned.values():
            for role, columns in roles.items():
                merged.setdefault(role, []).extend(columns)
        owned = {"": merged}
    placed = [owner for owner, roles in owned.items() if plane_of(roles)]
    chosen = [owner for owner in placed if rank(owner) == max(map(rank, placed))]
    bodies = {}
    for owner in chosen:
        roles = dict(owned[owner])
        # A lone body's other columns may be named otherwise, as in p_RS_R_x and q_RS_x.
        spare = [own for other, own in owned.items() if other not in placed or not other]
        for group in (_HEIGHTS, _ANGLES):
            offers = [{r: own[r] for r in group if r in own} for own in spare]
            offers = [offer for offer in offers if offer]
            if len(chosen) == len(offers) == 1 and roles.keys().isdisjoint(group):
                roles |= offers[0]
        plane = plane_of(roles)
        heights = _HEIGHTS[::-1] if "latitude" in plane else _HEIGHTS
        wanted = [*plane, *[role for role in heights if role in roles][:1], *_ANGLES]
        for role in wanted:
            if len(roles.get(role, ())) > 1 and role != "yaw":
                raise _ambiguous(role, *(column.title for column in roles[role][:2]))
        bodies[owner] = {role: roles[role][0] for role in wanted if role in roles}
    return bodies


def _ambiguous(role: str, *titles: str) -> ValueError:
    both = " and ".join(map(repr, titles))
    return ValueError(f"it is ambiguous which column is {role}: {both} both could be")
