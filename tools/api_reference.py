"""Write docs/api-filters.md and docs/api-localization.md from the public names' docstrings."""

from __future__ import annotations

import ast
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
GUIDES = {
    "filters": "[Your own model](own-model.md) is the guide.",
    "localization": "The guides are [the estimator in Python](python.md) and "
    "[adding a kind of sensor](plug-ins.md).",
}
# The estimator keeps more in these classes than a program or a plug-in may rely on.
ONLY = {
    "Context": "settings",
    "ErrorModel": "white_ratio correlated_ratio constant_ratio correlation_time_s "
    "correlation_length_m learned tail_dof one_sided per_axis channels values_per_channel",
    "Measurement": "values noise model axes what gate_nis channel beacon_m lever_m reference",
    "Sensor": "settings_type errors read measure learn mount anchor gate warn_once",
    "Settings": "",
    "SourceSettings": "prefix message_type shared_keys beacon fixed_axes",
    "State": "time_ns mean orientation linear_mps angular_radps position_m",
}
NOT_MADE_BY_USERS = {"Context", "Filter", "Settings", "SourceSettings", "State"}
UNTOLD_RESULTS = {"None", "Any", "AnyFilter", "ReadingT"}


def page(package: str) -> str:
    """Return the reference of one package, in the order of the alphabet."""
    found = sorted(_definitions(package), key=lambda each: each[0].name.lower())
    names = [node.name for node, _ in found]
    parts = [
        f"# `kf_estimation.{package}`",
        f"{GUIDES[package]}\n`python tools/api_reference.py` makes this page from the docstrings. "
        "What it leaves out may change.",
        textwrap.fill(", ".join(f"[{name}](#{name.lower()})" for name in names), 100),
    ]
    for node, lines in found:
        parts.append(f"## {node.name}")
        if isinstance(node, ast.ClassDef):
            parts += _class(node, lines, names)
        else:
            parts += [_code(_signature(node.name, node)), *_prose(node)]
    return "\n\n".join(parts) + "\n"


def _definitions(package: str) -> Iterator[tuple[ast.ClassDef | ast.FunctionDef, list[str]]]:
    """Yield each name that the package exports, with the lines of its file."""
    body = ast.parse((ROOT / "kf_estimation" / package / "__init__.py").read_text("utf-8")).body
    (public,) = (ast.literal_eval(node.value) for node in body if isinstance(node, ast.Assign))
    homes = {a.name: n.module for n in body if isinstance(n, ast.ImportFrom) for a in n.names}
    for name in public:
        text = ROOT.joinpath(*homes[name].split(".")).with_suffix(".py").read_text("utf-8")
        (node,) = (node for node in ast.parse(text).body if getattr(node, "name", "") == name)
        yield node, text.splitlines()


def _class(node: ast.ClassDef, lines: list[str], public: list[str]) -> list[str]:
    bases = [ast.unparse(base) for base in node.bases]
    fields, rows, signature = [], [], ""
    for member, following in zip(node.body, [*node.body[1:], None], strict=True):
        name = _name(member)
        if name == "__init__":
            signature = _signature(node.name, member)
        elif name[0] == "_" or (node.name in ONLY and name not in ONLY[node.name].split()):
            if isinstance(member, ast.AnnAssign) and "*" not in fields:
                fields.append("*")  # those after a hidden field must be named
        elif isinstance(member, ast.FunctionDef):
            label = name if _is_property(member) else _signature(name, member)
            rows.append((label, ast.get_docstring(member) or ""))
        else:
            fields.append(name + (f"={_default(member.value)}" if member.value else ""))
            rows.append((name, _meaning(member, following, lines)))
    if not signature and ("NamedTuple" in bases or node.decorator_list):  # a dataclass
        signature = f"{node.name}({', '.join(fields).removesuffix(', *')})"
    parts = [_code(signature)] if signature and node.name not in NOT_MADE_BY_USERS else []
    parts += _prose(node)
    for base in ("Filter" if base == "GaussianFilter" else base for base in bases):
        parts += [f"It has the members of [{base}](#{base.lower()})."] * (base in public)
    rows = [(label, meaning) for label, meaning in rows if meaning or "Enum" in bases]
    return parts + _table("Member", rows)


def _name(member: ast.stmt) -> str:
    if isinstance(member, ast.AnnAssign):
        return ast.unparse(member.target)
    if isinstance(member, ast.Assign):
        return ast.unparse(member.targets[0])
    return getattr(member, "name", "_")


def _is_property(function: ast.FunctionDef) -> bool:
    return any("property" in ast.unparse(decorator) for decorator in function.decorator_list)


def _meaning(field: ast.stmt, following: ast.stmt | None, lines: list[str]) -> str:
    """Return the string under a field, or else the comment beside it."""
    if isinstance(following, ast.Expr):
        return ast.literal_eval(following.value)
    comment = lines[field.lineno - 1].partition("  # ")[2]
    return comment and comment[0].upper() + comment[1:] + "."


def _default(value: ast.expr) -> str:
    """A constant's name would mean nothing to the reader."""
    text = ast.unparse(value)
    return "..." if re.search(r"\b_?[A-Z][A-Z_\d]+\b", text) else text


def _signature(name: str, function: ast.FunctionDef) -> str:
    arguments = function.args
    arguments.args = [argument for argument in arguments.args if argument.arg != "self"]
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = None
    result = ast.unparse(function.returns) if function.returns else "None"
    return f"{name}({ast.unparse(arguments)})" + f" -> {result}" * (result not in UNTOLD_RESULTS)


def _code(signature: str) -> str:
    return f"```text\n{textwrap.fill(signature, 100, subsequent_indent='    ')}\n```"


def _prose(node: ast.ClassDef | ast.FunctionDef) -> list[str]:
    docstring = ast.get_docstring(node)
    assert docstring, f"{node.name} has no docstring"
    text, _, arguments = docstring.partition("\n\nArgs:\n")
    entries = re.split(r"^    (\w[\w, ]*): ", arguments, flags=re.MULTILINE)[1:]
    return [text, *_table("Argument", list(zip(entries[::2], entries[1::2], strict=True)))]


def _table(heading: str, rows: list[tuple[str, str]]) -> list[str]:
    lines = [f"| {heading} | Meaning |", "|---|---|"]
    for label, meaning in rows:
        cells = (f"`{label}`", " ".join(meaning.split()))
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return ["\n".join(lines)] if rows else []


if __name__ == "__main__":
    for each in GUIDES:
        (ROOT / "docs" / f"api-{each}.md").write_text(page(each), "utf-8")
