#!/usr/bin/env python3
"""Prints all that the project offers to other programs. CI compares it with api.txt.

Run `scripts/api.py > api.txt` to accept a change. A line that goes or changes is a break.
"""

import html
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

ROOT: Path = Path(__file__).resolve().parent.parent
CRATES: list[str] = ["pageclock", "pageclock-x86_64"]
# Which of these a type has can change without a change to its declaration.
AUTO_TRAITS: re.Pattern[str] = re.compile(r"\b(Send|Sync) for ")


def cargo(*arguments: str) -> str:
    command = ["cargo", *arguments]
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def text(markup: str) -> str:
    markup = re.sub(r"<summary.*?</summary>|<a [^>]*class=\"tooltip\".*?</a>", "", markup, flags=re.S)
    markup = markup.replace('<div class="where">', " ")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def section(page: str, name: str) -> str:
    match = re.search(rf'<h2 id="{name}".*?(?=<h2 id="[a-z-]+" class="section-header|\Z)', page, re.S)
    return match.group() if match else ""


def headers(markup: str, level: int) -> list[str]:
    return [text(found) for found in re.findall(rf'<h{level} class="code-header">(.*?)</h{level}>', markup, re.S)]


def rust_items() -> Iterator[str]:
    cargo("doc", "--quiet", "--no-deps", "--all-features", *(f"--package={name}" for name in CRATES))
    for crate in (name.replace("-", "_") for name in CRATES):
        folder = ROOT / "target" / "doc" / crate
        for link, name in re.findall(r'<li><a href="([^"#]*)">(.*?)</a>', (folder / "all.html").read_text()):
            page = (folder / link).read_text()
            lines = [text(found) for found in re.findall(r'<pre class="rust item-decl">(.*?)</pre>', page, re.S)]
            lines += headers(section(page, "implementations"), 4)
            lines += headers(section(page, "trait-implementations"), 3)
            automatic = headers(section(page, "synthetic-implementations"), 3)
            lines += [line.split(" where ")[0] for line in automatic if AUTO_TRAITS.search(line)]
            yield from (f"{crate}::{name}: {line}" for line in lines)


def features() -> Iterator[str]:
    table = re.search(r"\[features\]\n(.*?)\n\[", (ROOT / "Cargo.toml").read_text(), re.S)
    assert table
    yield from (f"feature {name}" for name in re.findall(r"^([a-z0-9-]+) =", table.group(1), re.M))


def c_symbols() -> Iterator[str]:
    for header in (ROOT / "capi" / "include").glob("*.h"):
        source = re.sub(r"/\*.*?\*/|//[^\n]*", "", header.read_text(), flags=re.S)
        yield from (f"C {name}" for name in re.findall(r"\b(?:pageclock|PAGECLOCK)_\w+", source))


def flags() -> Iterator[str]:
    def help_of(*command: str) -> str:
        return cargo("run", "--quiet", "--package=pageclock-lab", "--", *command, "--help")

    for command in re.findall(r"^  ([a-z]+)  ", help_of(), re.M):
        if command != "help":
            usages = re.findall(r"^ +((?:-\w, )?--[a-z-]+)", help_of(command), re.M)
            yield from (f"command {command} {usage}" for usage in usages)


if __name__ == "__main__":
    print("\n".join(sorted({*rust_items(), *features(), *c_symbols(), *flags()})))
