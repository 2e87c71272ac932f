#!/usr/bin/env python3
"""Check how the Rust source files of each crate import each other.

No files may import each other in a circle, and the modules of enlsip-sparse must keep their order.
A file imports another if it names an item that the other defines, in a `use` or in any path.
`mod x;` and `pub use` only pass names on, so they are followed and do not count. Neither does test
code. The check is textual, and so does not see a method that is called without naming its file.

Without a name, every crate is checked.
"""

import argparse
import re
import sys
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

CRATES = Path(__file__).resolve().parent.parent / "crates"
# The port of the Fortran code keeps the original's structure, circles included.
CLASSIC_PORT = ("enlsip-core/src/classic", "enlsip-dense", "enlsip-sparse/src/classic", "fortran")

LAYERED_CRATE = "enlsip-sparse"
# A top-level module imports only those of earlier layers.
LAYERS = [
    *(["problem"], ["parallel"], ["symbolic"], ["partition"], ["numeric"], ["linearise"]),
    *(["kkt"], ["qp"], ["statistics"], ["modern", "classic"]),
]
# These modules reach the factor only through `kkt`.
HIDDEN_FROM = dict.fromkeys(("qp", "statistics", "modern"), ("symbolic", "numeric"))

COMMENT_OR_LITERAL = re.compile(
    r"""//[^\n]*|/\*.*?\*/|\bb?r(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'""", re.DOTALL
)
TEST_ATTRIBUTE = re.compile(r"#\[(?:cfg\(test\)|test)\]")
USE = re.compile(r"\b(pub\b\s*(?:\([^)]*\))?\s*)?\buse\s+([\w:{][^;]*);")
DEFINITION = re.compile(r"\b(?:struct|enum|union|trait|type|const|static|fn|macro_rules!)\s+(\w+)")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")

Name = tuple[str, ...]


@dataclass(eq=False)
class Module:
    """A source file, or an inline module of one."""

    file: Path
    name: Name
    parent: "Module | None"
    children: dict[str, "Module"] = field(default_factory=dict)
    defined: set[str] = field(default_factory=set)
    # What each name that a `use` brings in stands for, and the modules of `use ...::*`.
    aliases: dict[str, Name] = field(default_factory=dict)
    globs: list[Name] = field(default_factory=list)
    imports: list[Name] = field(default_factory=list)

    def root(self) -> "Module":
        return self.parent.root() if self.parent else self

    def tree(self) -> Iterator["Module"]:
        yield self
        for child in self.children.values():
            yield from child.tree()


def item_end(text: str, start: int) -> int:
    """Where the item, field or statement that begins at `start` ends."""
    depth = 0
    for position in range(start, len(text)):
        character = text[position]
        depth += (character in "([{") - (character in ")]}")
        if depth < 0:
            return position
        if depth == 0 and character in ";}":
            return position + 1
    return len(text)


def code_of(file: Path) -> str:
    """The file's text without comments, literals and test code."""
    text = COMMENT_OR_LITERAL.sub(" ", file.read_text())
    while test := TEST_ATTRIBUTE.search(text):
        text = text[: test.start()] + text[item_end(text, test.end()) :]
    return text


def leaves(tree: str) -> Iterator[tuple[Name, str]]:
    """Each path of a `use` tree, with the name that it is given."""
    prefixes: list[Name] = [()]
    path: Name = ()
    alias = ""
    tokens = iter(re.findall(r"\w+|[{},*]", tree + ","))
    for token in tokens:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
            path = ()
        elif token in ",}":
            if path:
                whole = prefixes[-1] + (() if path == ("self",) else path)
                yield whole, alias or whole[-1]
            path, alias = (), ""
            if token == "}":
                prefixes.pop()
        elif token == "as":
            alias = next(tokens)
        else:
            path += (token,)


def parse(module: Module, folder: Path, text: str) -> Module:
    """Fill `module` from its code. The files of its children lie in `folder`."""
    while declaration := re.search(r"\bmod\s+(\w+)\s*([;{])", text):
        name, end = declaration[1], item_end(text, declaration.start())
        if declaration[2] == "{":
            file, body = module.file, text[declaration.end() : end - 1]
        else:
            file = folder / f"{name}.rs"
            file = file if file.exists() else folder / name / "mod.rs"
            body = code_of(file)
        child = Module(file, (*module.name, name), module)
        module.children[name] = parse(child, folder / name, body)
        text = text[: declaration.start()] + ";" + text[end:]
    passed_on = set()
    for visibility, tree in USE.findall(text):
        for path, name in leaves(tree):
            if name == "*":
                path = path[:-1]
                module.globs.append(path)
            elif path != (name,):
                module.aliases[name] = path
            if visibility:
                passed_on.add(name)
            else:
                module.imports.append(path)
    text = USE.sub(";", text)
    module.defined = set(DEFINITION.findall(text))
    module.imports += [tuple(path.split("::")) for path in PATH.findall(text)]
    # A name that the file passes on is an import too, if the file's own code uses it.
    module.imports += [(name,) for name in passed_on & set(re.findall(r"(?<![\w.:])\w+", text))]
    return module


def lookup(module: Module, name: str, seen: frozenset[object]) -> tuple[Module, bool] | None:
    """The module that defines `name` as `module` sees it, and whether `name` is that module."""
    if (module, name) in seen:
        return None
    seen |= {(module, name)}
    if name in ("crate", "super", "self"):
        target = {"crate": module.root(), "super": module.parent, "self": module}[name]
        return (target, True) if target else None
    if name in module.children:
        return module.children[name], True
    if name in module.aliases:
        return resolve(module, module.aliases[name], seen)
    if name in module.defined:
        return module, False
    sources = (resolve(module, path, seen) for path in module.globs)
    found = (lookup(source[0], name, seen) for source in sources if source and source[1])
    return next(filter(None, found), None)


def resolve(module: Module, path: Name, seen: frozenset[object]) -> tuple[Module, bool] | None:
    """As `lookup`, for a whole path. It gives None for an item of another crate."""
    found: tuple[Module, bool] | None = (module, True)
    for name in path:
        if found and found[1]:
            found = lookup(found[0], name, seen)
    return found


Imports = dict[tuple[Module, Module], str]


def imports_of(root: Module) -> Imports:
    """Each pair of an importing and an imported module, with a path that shows it."""
    imports: Imports = {}
    for module in root.tree():
        for path in module.imports:
            found = resolve(module, path, frozenset())
            # Naming a module imports nothing yet: the paths through it are followed one by one.
            if found and (not found[1] or path in module.globs) and found[0].file != module.file:
                imports.setdefault((module, found[0]), "::".join(path))
    return imports


def circles(imports: Imports, source: Path) -> Iterator[str]:
    """The shortest circle through each file that is in none of those before."""
    edges: dict[Path, dict[Path, str]] = {}
    for (importer, imported), path in imports.items():
        if not any(importer.file.is_relative_to(CRATES / port) for port in CLASSIC_PORT):
            edges.setdefault(importer.file, {})[imported.file] = path
    reported: set[Path] = set()
    for start in sorted(edges):
        routes, visited = deque([[start]]), {start}
        while routes and start not in reported:
            route = routes.popleft()
            onward = edges.get(route[-1], {})
            if start in onward:
                reported.update(route)
                yield "a circle of imports:" + "".join(
                    f"\n    {a.relative_to(source)} names {edges[a][b]} of {b.relative_to(source)}"
                    for a, b in zip(route, [*route[1:], start], strict=True)
                )
            routes.extend([*route, file] for file in sorted(onward.keys() - visited))
            visited.update(onward)


def breaches(root: Module, imports: Imports, source: Path) -> Iterator[str]:
    """The imports that go against the order of the layers."""
    layer = {name: number for number, names in enumerate(LAYERS) for name in names}
    for name in sorted(root.children.keys() - layer.keys()):
        yield f"the module {name} has no place in LAYERS of scripts/imports.py"
    for (importer, imported), path in imports.items():
        if not (importer.name and imported.name):
            continue
        upper, lower = importer.name[0], imported.name[0]
        if upper == lower or upper not in layer or lower not in layer:
            continue
        if layer[lower] >= layer[upper] or lower in HIDDEN_FROM.get(upper, ()):
            file = importer.file.relative_to(source)
            yield f"{upper} may not import {lower}, but {file} names {path}"


def faults(crate: Path) -> Iterator[str]:
    source = crate / "src"
    for file in (source / "lib.rs", source / "main.rs"):
        if file.exists():
            root = parse(Module(file, (), None), source, code_of(file))
            imports = imports_of(root)
            yield from circles(imports, source)
            if crate.name == LAYERED_CRATE:
                yield from breaches(root, imports, source)


def main() -> int:
    crates = sorted(manifest.parent.name for manifest in CRATES.glob("*/Cargo.toml"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("crates", nargs="*", metavar="FOLDER", help=", ".join(crates))
    chosen = parser.parse_args().crates or crates
    if unknown := set(chosen) - set(crates):
        parser.error(f"crates/ has no crate {min(unknown)}")
    found = [f"{crate}: {fault}" for crate in chosen for fault in faults(CRATES / crate)]
    print(*found, f"imports: {len(found)} faults in {len(chosen)} crates", sep="\n")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
