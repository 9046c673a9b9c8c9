#!/usr/bin/env python3
"""Prints what the C library and the command offer to other programs.

`tests/run api` compares it with api.txt, where a line that goes or changes is a break.
`tests/run compat` checks the Rust API.

usage: scripts/api.py [PAGECLOCK]

PAGECLOCK is the command, already built. Without it, cargo builds one. It needs QEMU.
"""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT: Path = Path(__file__).resolve().parent.parent
# Small runs that print every JSON field. A study's fields follow its paper's tables, and are left out.
SAMPLES: list[str] = [
    "policies",
    "generate",
    "generate zipf:writes=1 -n 1",
    "replay zipf:requests=99",
    "replay zipf:requests=9 --steps",
    "replay zipf:requests=99 --hit-ratio 1",
    "compare zipf:requests=99 -p lru,clock",
    "cost -p clock -f 100 --load 1 --threads 1",
    "cost --kernel -p clock -f 64 --load 1",
    "cost --kernel -p clock -f 64 --load 1 --threads 1 --rounds 1",
    "boot --trace zipf:requests=9:pages=9",
    "boot --trace zipf:requests=9:pages=9 --icount",
    "boot --program hog --frames 16",
]


def run(*command: str) -> str:
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def c_declarations() -> Iterator[str]:
    source = re.sub(r"/\*.*?\*/|//[^\n]*", "", (ROOT / "capi/include/pageclock.h").read_text(), flags=re.S)
    yield from (f"C {line}" for line in re.findall(r"^#define \w+(?: .+|\(.*?\))", source, re.M))
    source = re.sub(r"^#ifdef __cplusplus.*?^#endif|^#[^\n]*", "", source, flags=re.S | re.M)
    # A struct stays on one line, since the order of its fields matters.
    for declaration in re.findall(r"(?:[^;{]|\{[^}]*\})+;", source):
        yield "C " + " ".join(declaration.split())


def flags(pageclock: list[str], words: tuple[str, ...] = ()) -> Iterator[str]:
    """The flags of a command, and of those under it."""
    usage = run(*pageclock, *words, "-h")
    name = " ".join(["command pageclock", *words])
    yield name
    yield from (f"{name} {flag}" for flag in re.findall(r"^ +((?:-\w, )?--[a-z0-9-]+)", usage, re.M))
    for subject, choices in re.findall(r"^ +(?:-\w, )?(--[a-z0-9-]+|<\w+>).*\[possible values: (.*?)\]", usage, re.M):
        yield from (f"{name} {subject} {choice}" for choice in choices.split(", "))
    if commands := re.search(r"^Commands:\n(.*?)\n\n", usage, re.S | re.M):
        for command in re.findall(r"^  (?!help\b)([a-z0-9-]+)", commands.group(1), re.M):
            yield from flags(pageclock, (*words, command))


def rows(pageclock: list[str], arguments: str) -> list[dict]:
    return [json.loads(line) for line in run(*pageclock, *arguments.split(), "--json").splitlines()]


def names(pageclock: list[str]) -> Iterator[str]:
    """The policies, which `AnyPolicy::parse` and the C library take too, and the workloads."""
    for policy in rows(pageclock, "policies"):
        yield f"policy {policy['name']}"
        yield from (f"policy {policy['name']}:{parameter['name']}" for parameter in policy["parameters"])
    for workload in rows(pageclock, "generate"):
        yield f"workload {workload['name']}"
        yield from (f"workload {workload['name']}:{name}" for name in re.findall(r"(\S+)=", workload["parameters"]))


def fields(pageclock: list[str]) -> Iterator[str]:
    for arguments in SAMPLES:
        name = " ".join(word for word in arguments.split() if word in (arguments.split()[0], "--kernel"))
        for row in rows(pageclock, arguments):
            table = f"{row['table']}." if "table" in row else ""
            yield from (f"json {name}: {table}{field}" for field in row)


def main() -> None:
    if len(sys.argv) > 2 or not all(Path(argument).is_file() for argument in sys.argv[1:]):
        sys.exit(__doc__)
    pageclock = [str(Path(argument).resolve()) for argument in sys.argv[1:]]
    pageclock = pageclock or ["cargo", "run", "--quiet", "--package=pageclock-lab", "--"]
    print("\n".join(sorted({*c_declarations(), *flags(pageclock), *names(pageclock), *fields(pageclock)})))


if __name__ == "__main__":
    main()
