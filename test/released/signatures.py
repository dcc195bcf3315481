"""Print how the names of the release's two API references differ from today's code."""

import ast
import inspect
import math
import re
from inspect import Parameter

from release import ROOT, released

from kf_estimation import filters, localization

PACKAGES = {"filters": filters, "localization": localization}
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def documented():
    """Yield each name, call, member and base that the references show. Only recording uses it."""
    for package in PACKAGES:
        page = (ROOT / "docs" / f"api-{package}.md").read_text("utf-8")
        for section in page.split("\n## ")[1:]:
            name = section.partition("\n")[0]
            call = re.search(r"```text\n(.*?)\n```", section, re.S)
            members = re.findall(r"^\| `(.*?)` \|", section.partition("| Member |")[2], re.M)
            for text in (call[1] if call else name, *(f"{name}.{each}" for each in members)):
                yield f"{package}.{' '.join(text.split()).partition(' -> ')[0]}"
            for base in re.findall(r"It has the members of \[(\w+)\]", section):
                yield f"{package}.{name} is a {base}"


def members(kind):
    """A class's names, with those that only its instances have."""
    names = set(dir(kind))
    for each in kind.__mro__:
        names |= set(vars(each).get("__annotations__", ()))
        if each.__module__.startswith("kf_estimation") and "__init__" in vars(each):
            assigned = r"self\.(\w+)(?=(?:, self\.\w+)*(?:: .+)? = )"
            names |= set(re.findall(assigned, inspect.getsource(each)))
    return names


def stated(default):
    """A default's value, or `...` where the reference does not give it."""
    try:
        return eval(ast.unparse(default), {"math": math})
    except NameError:
        return ...


def breaks(arguments, function):
    """Yield how a call that fitted the released `arguments` would now go wrong."""
    old = ast.parse(f"def f({arguments}: pass").body[0].args
    new = {n: each for n, each in inspect.signature(function).parameters.items() if n != "self"}
    in_order = [each.arg for each in (*old.posonlyargs, *old.args)]
    if in_order != [n for n, each in new.items() if each.kind in POSITIONAL][: len(in_order)]:
        yield "its positional arguments changed"
    for each in (*old.args, *old.kwonlyargs):
        if each.arg not in new or new[each.arg].kind is Parameter.POSITIONAL_ONLY:
            yield f"it takes no keyword {each.arg}"
    kinds = {each.kind for each in new.values()}
    for rest, kind in zip((old.vararg, old.kwarg), VARIADIC, strict=True):
        if rest and kind not in kinds:
            yield f"it takes no {rest.arg}"
    defaults = dict(zip(reversed(in_order), reversed(old.defaults), strict=False))
    defaults |= {each.arg: node for each, node in zip(old.kwonlyargs, old.kw_defaults, strict=True)}
    required = {*in_order, *defaults} - {name for name, node in defaults.items() if node}
    for name, each in new.items():
        if each.default is Parameter.empty and each.kind not in VARIADIC and name not in required:
            yield f"it now requires {name}"
        elif defaults.get(name) and stated(defaults[name]) not in (..., each.default):
            yield f"the default of {name} changed"


def faults(line):
    """Yield what no longer holds of one line of python.txt."""
    fact, _, base = line.partition(" is a ")
    path, call, arguments = fact.partition("(")
    package, name, *member = path.split(".")
    item = getattr(PACKAGES[package], name, None)
    if item is None or (member and member[0] not in members(item)):
        yield "it is gone"
    elif base and not issubclass(item, getattr(PACKAGES[package], base)):
        yield "it lost that base"
    elif call:
        yield from breaks(arguments, getattr(item, *member) if member else item)


if __name__ == "__main__":
    for line in released("python", documented):
        for fault in faults(line):
            print(f"{line}: {fault}")
