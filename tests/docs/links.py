#!/usr/bin/env python3
"""Checks that every relative link in the Markdown pages leads to a file, and to its heading."""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from pages import ROOT, all_pages, read

# `[text](target)`, or a definition of the form `[name]: target`.
LINK = re.compile(r"\]\(([^)\s]+)|^\[[^\]]+\]: +(\S+)", re.MULTILINE)
CODE_SPAN = re.compile(r"`[^`\n]*`")
HEADING = re.compile(r"^#+ +(.*)", re.MULTILINE)


@cache
def anchors(page: Path) -> set[str]:
    """Returns the anchors that GitHub gives to the page's headings."""
    found = set()
    seen: Counter[str] = Counter()
    for heading in HEADING.findall(read(page).prose):
        text = re.sub(r"\]\([^)]*\)", "", heading).strip().lower()
        anchor = re.sub(r"[^\w -]", "", text).replace(" ", "-")
        found.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
        seen[anchor] += 1
    return found


def relative_links(page: Path) -> Iterator[tuple[int, str]]:
    prose = CODE_SPAN.sub("", read(page).prose)
    for match in LINK.finditer(prose):
        link = match[1] or match[2]
        if not urlsplit(link).scheme:
            yield prose.count("\n", 0, match.start()) + 1, link


def fault(page: Path, link: str) -> str | None:
    path, _, anchor = unquote(link).partition("#")
    target = (page.parent / path).resolve() if path else page
    if not target.is_relative_to(ROOT) or not target.exists():
        return "the repository has no such file"
    if anchor and target.suffix == ".md" and anchor not in anchors(target):
        return "the page has no such heading"
    return None


def main() -> int:
    checked = 0
    broken = 0
    for page in all_pages():
        for line, link in relative_links(page):
            checked += 1
            if cause := fault(page, link):
                broken += 1
                print(f"{page.relative_to(ROOT)}:{line}: {link}: {cause}")
    print(f"{checked} links, {broken} broken")
    return 1 if broken or not checked else 0


if __name__ == "__main__":
    sys.exit(main())
