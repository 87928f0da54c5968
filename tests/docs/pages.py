"""Finds the repository's Markdown pages, and parts their prose from their code."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class CodeBlock:
    line: int
    language: str
    text: str
    line_above: str


@dataclass(frozen=True)
class Page:
    # Code blocks are left as empty lines, so that line numbers hold.
    prose: str
    blocks: list[CodeBlock]


def all_pages() -> list[Path]:
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", "*.md"]
    names = subprocess.check_output(command, cwd=ROOT, text=True).split("\0")
    return [ROOT / name for name in names if name]


def read(path: Path) -> Page:
    lines = path.read_text(encoding="utf-8").splitlines()
    prose: list[str] = []
    blocks: list[CodeBlock] = []
    opening: int | None = None
    for index, line in enumerate(lines):
        is_fence = line.lstrip().startswith("```")
        prose.append(line if opening is None and not is_fence else "")
        if not is_fence:
            continue
        if opening is None:
            opening = index
            continue
        language = lines[opening].strip().removeprefix("```")
        text = "\n".join(lines[opening + 1 : index])
        line_above = lines[opening - 1].strip() if opening > 0 else ""
        blocks.append(CodeBlock(opening + 1, language, text, line_above))
        opening = None
    if opening is not None:
        raise ValueError(f"{path}:{opening + 1}: this code block is never closed")
    return Page("\n".join(prose), blocks)
