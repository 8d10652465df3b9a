"""The messages that tell a modeller of a conflict, a ray or a repair.

They are made from a result's own lists, so a modelling tool can word them again with its names.
"""

import re
from collections import Counter
from collections.abc import Sequence

from solvers.types import Json

_MOST_NAMED = 12
"""So many fit in a sentence that can still be read. The rest are only counted."""
_LEAST_FAMILY = 3
"""Fewer members of one family are named one by one."""
_PYOMO_PREFIX = re.compile(r"^[cr]_[elu]_")
"""Pyomo's files put the kind of its bound before each row's name."""
_SUBSCRIPT = re.compile(r"[\[({#].*|[-_. ][^-_. \[({#]*\d.*|\d.*", re.DOTALL)
"""A name's subscript begins at a bracket, or else at the first word that has a digit."""


def conflict_message(conflict: Json) -> str:
    rows, variables = conflict["rows"], conflict["variables"]
    others = "There may be other conflicts."
    if _has_crossed_bounds(rows):
        return f"No value lies between the bounds of {_rows(rows[:1])}. {_size(conflict)} {others}"
    if _has_crossed_bounds(variables):
        named = _listed("variable", variables[:1])
        return f"No value lies between the bounds of {named}. {_size(conflict)} {others}"

    with_rows = {row.get("term") for row in rows}
    cones = [term for term in conflict["terms"] if term["index"] not in with_rows]
    phrases = [_rows(rows), _listed("term", cones)]
    if variables:
        phrases.append(f"the bounds on {_listed('variable', variables)}")
    named = " and ".join(phrase for phrase in phrases if phrase)
    if len(rows) + len(cones) + len(variables) == 1:
        return f"No x satisfies {named}. {_size(conflict)} {others}"
    spared = "None of them can be spared."
    if not conflict["minimal"]:
        spared = "The search ended early, so some of them may be innocent."
    return f"No x satisfies {named} together. {spared} {_size(conflict)} {others}"


def _has_crossed_bounds(members: Sequence[Json]) -> bool:
    return len(members) == 2 and members[0]["index"] == members[1]["index"]


def _size(conflict: Json) -> str:
    if conflict["remedy"] is None:
        return f"The shortfall is at least {conflict['shortfall']:.6g}."
    remedy = _change(conflict["remedy"])
    return f"The shortfall is {conflict['shortfall']:.6g}, so one way out is to {remedy}."


def ray_message(variables: Sequence[Json]) -> str:
    remedy = "Bound it" if len(variables) == 1 else "Bound one of them"
    return (
        "The objective improves without limit along the direction x, which moves "
        f"{_listed('variable', variables)}. {remedy}, or add a constraint. There may be other such "
        "directions."
    )


def repair_message(relaxations: Sequence[Json]) -> str:
    if not relaxations:
        return "No constraint had to be relaxed."
    largest = sorted(relaxations, key=lambda one: -one["amount"])[:_MOST_NAMED]
    changes = _with_the_rest([_change(one) for one in largest], len(relaxations) - len(largest))
    return f"The program is infeasible as stated. The least changes that mend it are to {changes}."


def _change(relaxation: Json) -> str:
    kind, side, amount = relaxation["kind"], relaxation["side"], relaxation["amount"]
    subject = _quoted(relaxation["name"]) if relaxation["name"] else _position(kind, relaxation)
    if side is None:
        cone = "" if relaxation.get("cone") is None else f"cone {relaxation['cone']} of "
        return f"loosen {cone}{subject} by {amount:.6g}"
    if kind == "variable" or relaxation.get("term") is not None:
        subject = f"the {side} bound of {subject}"
    return f"{'raise' if side == 'upper' else 'lower'} {subject} by {amount:.6g}"


def _position(kind: str, member: Json) -> str:
    if member.get("term") is not None:
        return f"row {member['row']} of term {member['term']}"
    return f"{kind} {member['index']}"


def _rows(rows: Sequence[Json]) -> str:
    """The rows of a term that has no name are told by their places in it."""
    places: dict[int, list[Json]] = {}
    others = []
    for row in rows:
        if row["name"] is None and row.get("term") is not None:
            places.setdefault(row["term"], []).append({"index": row["row"], "name": None})
        else:
            others.append(row)
    shown = list(places)[:_MOST_NAMED]
    phrases = [_listed("row", others)] if others else []
    phrases += [f"{_listed('row', places[term])} of term {term}" for term in shown]
    if len(places) > len(shown):
        phrases.append(f"rows of {len(places) - len(shown)} more terms")
    return " and ".join(phrases)


def _listed(kind: str, members: Sequence[Json]) -> str:
    """Such as "rows 0, 2", or "10 rows (4 of `demand`, 6 of `lane`)". It is empty for none."""
    if not members:
        return ""
    families = _families([member["name"] or "" for member in members])
    sizes = Counter(families)
    counts: dict[str, int] = {}
    for member, family in zip(members, families, strict=True):
        if family and sizes[family] >= _LEAST_FAMILY:
            counts[f"{sizes[family]} of {_quoted(family)}"] = sizes[family]
        else:
            phrase = _quoted(member["name"]) if member["name"] else str(member["index"])
            counts[phrase] = counts.get(phrase, 0) + 1

    largest = set(sorted(counts, key=lambda phrase: -counts[phrase])[:_MOST_NAMED])
    shown = [phrase for phrase in counts if phrase in largest]
    text = _with_the_rest(shown, len(members) - sum(counts[phrase] for phrase in shown))
    if len(members) == 1:
        return f"{kind} {text}"
    return f"{kind}s {text}" if len(counts) == len(members) else f"{len(members)} {kind}s ({text})"


def _families(names: Sequence[str]) -> list[str]:
    """Each name without its subscript. One that has none but words, as in `demand_New_York`, is cut
    back to the most words that it shares with enough others."""
    stems = [_SUBSCRIPT.sub("", without_prefix(name)) for name in names]
    beginnings = [_beginnings(stem) for stem in stems]
    sizes = Counter(beginning for own in beginnings for beginning in own)
    families = []
    for name, stem, own in zip(names, stems, beginnings, strict=True):
        shared = [beginning for beginning in own if sizes[beginning] >= _LEAST_FAMILY]
        families.append(shared[-1] if shared and stem == name else stem)
    return families


def without_prefix(name: str) -> str:
    return _PYOMO_PREFIX.sub("", name)


def _beginnings(name: str) -> list[str]:
    words = name.split("_")
    return ["_".join(words[:count]) for count in range(1, len(words) + 1)]


def _quoted(name: str) -> str:
    return f"`{name}`"


def _with_the_rest(shown: Sequence[str], rest: int) -> str:
    return ", ".join(shown) + (f" and {rest} more" if rest else "")
