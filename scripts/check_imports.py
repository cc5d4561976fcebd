"""Fails if source files import one another in a circle, or a layer of vi-core imports a higher one.

An import counts for the file that defines the item, whichever re-exports lead to it. Tests are
left out.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ModulePath = tuple[str, ...]

# The top-level modules of vi-core, lowest first. Any that is not listed is in the lowest layer.
LAYERS = [
    ["bijectors", "support", "distributions"],
    ["model"],
    ["guides"],
    ["estimators", "optimizers", "inference"],
    ["prelude"],
]

NOT_CODE = re.compile(r"//[^\n]*|r#\".*?\"#|\"(?:\\.|[^\"\\])*\"|'(?:\\.|[^'\\])'", re.DOTALL)
TEST_MODULE = re.compile(r"^#\[cfg\(test\)\]\n(?:pub\S* )?mod \w+ \{.*", re.DOTALL | re.MULTILINE)
USE = re.compile(r"^(pub\S* )?use ([\w:{},*\s]+);", re.MULTILINE)
DEFINITION = re.compile(
    r"^(?:pub\S* )?(?:struct|enum|trait|type|(?:const )?fn|const|static|macro_rules!) (\w+)",
    re.MULTILINE,
)


@dataclass
class Module:
    body: str
    defined: list[str]
    # Each name that a `use` brings in, and the paths whose every name one does.
    aliases: dict[str, ModulePath]
    globs: list[ModulePath]


def expand(tree: str) -> Iterator[str]:
    """Each path of a `use` tree."""
    group = re.search(r"([\w:]*)\{([^{}]*)\}", tree)
    if group is None:
        yield from filter(None, map(str.strip, tree.split(",")))
    else:
        paths = ",".join(group[1] + path for path in expand(group[2]))
        yield from expand(tree[: group.start()] + paths + tree[group.end() :])


def read(file: Path) -> Module:
    code = NOT_CODE.sub("", TEST_MODULE.sub("", file.read_text()))
    module = Module(USE.sub("", code), DEFINITION.findall(code), {}, [])
    for statement in USE.finditer(code):
        for entry in expand(statement[2]):
            written, _, alias = entry.removesuffix("::self").partition(" as ")
            path = tuple(written.split("::"))
            if path[-1] == "*":
                module.globs.append(path[:-1])
                continue
            name = alias if alias not in ("", "_") else path[-1]
            module.aliases[name] = path
            if not statement[1]:
                # A trait is used without being named.
                module.body += f" {name}"
    return module


def home(crate: dict[ModulePath, Module], at: ModulePath, path: ModulePath) -> ModulePath | None:
    """The module that defines what `path` names in the module `at`, if it is of this crate."""
    if not path:
        return at
    first, rest = path[0], path[1:]
    step = {"crate": (), "super": at[:-1], "self": at}.get(first, (*at, first))
    alias = crate[at].aliases.get(first)
    if step in crate:
        return home(crate, step, rest)
    if first in crate[at].defined:
        return at
    if alias is not None:
        return None if alias[0] == first else home(crate, at, alias + rest)
    for glob in crate[at].globs:
        source = home(crate, at, glob) if glob[0] in ("crate", "super", "self") else (*at, *glob)
        if source in crate and source != at and first in crate[source].defined:
            return source
    return None


def imports(source: Path) -> dict[ModulePath, set[ModulePath]]:
    crate = {}
    for file in sorted(source.rglob("*.rs")):
        parts = file.relative_to(source).with_suffix("").parts
        if not any(part.endswith(("tests", "testing")) for part in parts):
            crate[parts[:-1] if parts[-1] in ("lib", "main", "mod") else parts] = read(file)
    graph = {}
    for at, module in crate.items():
        written = set(re.findall(r"(?<![\w.:$])\$?([A-Za-z_]\w*(?:::\w+)*)", module.body))
        paths = {tuple(path.split("::")) for path in written}
        # A lone word may be a variable with the name of a module.
        named = (p for p in paths if len(p) > 1 or p[0] in module.aliases or p[0][0].isupper())
        homes = (home(crate, at, path) for path in named)
        graph[at] = {found for found in homes if found is not None and found != at}
    return graph


def layer(module: ModulePath) -> int:
    return next((n for n, names in enumerate(LAYERS, 1) if module and module[0] in names), 0)


def faults(source: Path) -> Iterator[str]:
    graph, crate = imports(source), source.parent.name
    if crate == "vi-core":
        for module, used in graph.items():
            for higher in sorted(used):
                if module and layer(higher) > layer(module):
                    yield f"{crate}: {'::'.join(module)} imports the higher {'::'.join(higher)}"
    while True:
        try:
            TopologicalSorter({at: sorted(used) for at, used in graph.items()}).prepare()
            return
        except CycleError as error:
            circle = error.args[1][::-1]
            yield f"{crate}: " + " -> ".join("::".join(module) or "crate" for module in circle)
            graph[circle[0]].discard(circle[1])


def main() -> None:
    crates = Path(__file__).resolve().parent.parent / "crates"
    found = [fault for source in sorted(crates.glob("*/src")) for fault in faults(source)]
    print("\n".join(found) or "No circles, and no layer imports a higher one.")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
