"""``python -m benchmarks [TOPIC ...]``: every module here that has a ``main`` is a topic."""

import argparse
import ast
import importlib
import os
from pathlib import Path


def topics() -> dict[str, str]:
    """The first line of each topic's docstring. Nothing is imported."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("[!_]*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in tree.body):
            found[path.stem] = (ast.get_docstring(tree) or "").partition("\n")[0]
    return found


def run(argv: list[str] | None = None) -> None:
    known = topics()
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Print each benchmark's figures as Markdown.",
        epilog="\n".join(["topics:", *(f"  {name:14} {line}" for name, line in known.items())]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("topic", nargs="*", help="all by default")
    chosen = parser.parse_args(argv).topic or list(known)
    if unknown := [name for name in chosen if name not in known]:
        parser.error(f"unknown topic {unknown[0]!r}. Choose from: {', '.join(known)}.")
    # On matrices this small, threads in the BLAS only slow the baselines down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in chosen:
        print(f"## {name}\n\n{known[name]}\n", flush=True)
        importlib.import_module(f"benchmarks.{name}").main()
        print()


if __name__ == "__main__":
    run()
