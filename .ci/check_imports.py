#!/usr/bin/env python3
"""Fails if source files import each other, directly or by way of others.

It reads Rust, the dashboard's JavaScript and Python. In Rust, a path counts as an import of the
file that defines the item, whichever re-export it goes through. `mod x;` alone is no import.
"""

import ast
import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Graph = dict[Path, set[Path]]
RustPath = tuple[str, ...]

SKIPPED_FOLDERS = {"node_modules", "target"}
COMMENT_OR_LITERAL = re.compile(
    r'//[^\n]*|r(#+)".*?"\1|"(?:\\.|[^"\\])*"|\'(?:\\.|[^\'\\])\'', re.DOTALL
)
USE = re.compile(r"\buse\s+([\w:{},*\s]+);")


def expand_use(tree: str) -> Iterator[tuple[str, RustPath]]:
    """The local name and the full path of each item in the tree of a `use`."""
    prefixes: list[RustPath] = [()]
    path: RustPath = ()
    alias = None
    for token in [*re.findall(r"\bas\s+\w+|\w+|[{},*]", tree), ","]:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
            path = ()
        elif token in ",}":
            if path:
                full = prefixes[-1] + (() if path == ("self",) else path)
                yield alias or full[-1], full
            if token == "}":
                prefixes.pop()
            path, alias = (), None
        elif token.split()[0] == "as":
            alias = token.split()[1]
        else:
            path += (token,)


class Module:
    """One Rust file, without its inline tests."""

    def __init__(self, file: Path, parent: "Module | None" = None) -> None:
        self.file, self.parent = file, parent
        self.root: Module = parent.root if parent else self
        code = COMMENT_OR_LITERAL.sub("", file.read_text()).split("#[cfg(test)]\nmod tests {")[0]
        self.uses = [item for tree in USE.findall(code) for item in expand_use(tree)]
        inline_paths = re.findall(r"(?<![\w:])\w+(?:::\w+)+", USE.sub("", code))
        self.paths = [path for _, path in self.uses] + [
            tuple(path.split("::")) for path in inline_paths
        ]
        folder = file.with_suffix("") if parent and file.name != "mod.rs" else file.parent
        self.children = {
            name: Module(child, self)
            for name in re.findall(r"\bmod (\w+);", code)
            for child in (folder / f"{name}.rs", folder / name / "mod.rs")
            if child.is_file()
        }

    def resolve(self, path: RustPath, is_start: bool = True) -> "Module | None":
        """The file that defines what `path` names, or None if that is in another crate."""
        if not path:
            return self
        name, rest = path[0], path[1:]
        relatives = {"crate": self.root, "self": self, "super": self.parent, **self.children}
        if relative := relatives.get(name):
            return relative.resolve(rest, is_start=False)
        for local_name, target in self.uses:
            if local_name == name and target[0] != name:
                return self.resolve(target + rest)
        return None if is_start else self

    def walk(self) -> Iterator["Module"]:
        yield self
        for child in self.children.values():
            yield from child.walk()


def find_files(folder: Path, pattern: str) -> list[Path]:
    return sorted(
        file
        for file in folder.rglob(pattern)
        if SKIPPED_FOLDERS.isdisjoint(file.relative_to(folder).parts)
    )


def rust_imports(folder: Path) -> Graph:
    roots = [Module(file) for name in ("lib.rs", "main.rs") for file in find_files(folder, name)]
    return {
        module.file: {target.file for path in module.paths if (target := module.resolve(path))}
        for root in roots
        for module in root.walk()
    }


def javascript_imports(folder: Path) -> Graph:
    return {
        file: {file.parent / name for name in re.findall(r'from "\./([\w./-]+)"', file.read_text())}
        for file in find_files(folder, "*.js")
    }


def python_imports(folder: Path) -> Graph:
    def imported_names(file: Path) -> Iterator[str]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module or ""
                yield from (f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names)

    def candidates(file: Path) -> Iterator[Path]:
        for name in imported_names(file):
            yield from (base / f"{name.replace('.', '/')}.py" for base in (file.parent, folder))

    return {
        file: set(filter(Path.is_file, candidates(file))) for file in find_files(folder, "*.py")
    }


def find_cycles(folder: Path) -> Iterator[list[Path]]:
    """Each cycle as a list of files in which each imports the next."""
    graph = rust_imports(folder) | javascript_imports(folder) | python_imports(folder)
    graph = {file: imports - {file} for file, imports in graph.items()}
    while True:
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            yield cycle
            graph[cycle[0]].remove(cycle[1])
        else:
            return


def main(folders: list[str]) -> int:
    cycles = [cycle for folder in folders for cycle in find_cycles(Path(folder))]
    for cycle in cycles:
        print("import cycle:", " -> ".join(map(str, cycle)))
    return 1 if cycles else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["crates", "interop"]))
