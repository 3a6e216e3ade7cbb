"""Compile the tuner to .mpy files, as a package that mip or mpremote installs under the name relaytune."""

import argparse
import ast
import json
import sys
import tomllib
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
CORE = ROOT / "agent" / "core"


def modules() -> list[str]:
    names = {path.relative_to(CORE).with_suffix("").as_posix() for path in CORE.rglob("*.py")}
    return sorted(names - {"types"})  # only a type checker reads that


def manifest(folder: str, suffix: str) -> str:
    """A package.json for modules that lie in `folder`, which is relative to that file."""
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    pairs = ([f"relaytune/{name}{suffix}", f"{folder}/{name}{suffix}"] for name in modules())
    urls = ",\n".join(f"    {json.dumps(pair)}" for pair in pairs)
    return f'{{\n  "version": "{version}",\n  "urls": [\n{urls}\n  ]\n}}\n'


class Slimmer(ast.NodeTransformer):
    """Drops what only a type checker reads, and puts private constants where they are used.

    Every name takes heap on a board for good, even after its module has been unloaded.
    """

    def __init__(self) -> None:
        self._constants: dict[str, ast.expr] = {}

    def visit_Module(self, node: ast.Module) -> ast.AST:
        kept = []
        for statement in node.body:
            match statement:
                case ast.Assign([ast.Name("TYPE_CHECKING")]) | ast.If(ast.Name("TYPE_CHECKING")):
                    pass
                case ast.Assign([ast.Name(name)], ast.Constant(int() | float()) as value) if name[0] == "_":
                    self._constants[name] = value
                case _:
                    kept.append(statement)
        node.body = kept
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._constants.get(node.id, node)


def compile_package(out: Path) -> None:
    try:
        import mpy_cross  # type: ignore[import-untyped]
    except ImportError:
        sys.exit("mpy-cross is not installed. Run: pip install mpy-cross")
    for name in modules():
        target = out / "relaytune" / f"{name}.mpy"
        target.parent.mkdir(parents=True, exist_ok=True)
        source = target.with_suffix(".py")
        source.write_text(ast.unparse(Slimmer().visit(ast.parse((CORE / f"{name}.py").read_text()))))
        # Line numbers and the names of files would take heap too.
        failed = mpy_cross.run("-O3", "-s", "relaytune", "-o", target, source).wait()
        source.unlink()
        if failed:
            sys.exit(f"mpy-cross could not compile {name}.py; its message is above.")
    (out / "package.json").write_text(manifest("relaytune", ".mpy"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "micropython", metavar="FOLDER")
    parser.add_argument("--refresh", action="store_true", help="rewrite the source package's list instead")
    options = parser.parse_args()
    folder = HERE if options.refresh else options.out
    try:
        if options.refresh:
            (HERE / "package.json").write_text(manifest("../../agent/core", ".py"))
        else:
            compile_package(folder)
    except OSError as error:
        sys.exit(f"Cannot write to {folder}: {error.strerror}. It must be a folder that you may write to.")
    print(f"Install with: mpremote mip install {folder / 'package.json'}")


if __name__ == "__main__":
    main()
