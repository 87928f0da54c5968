#!/usr/bin/env python3
"""Runs the shell commands of the README and the introductory pages, as they are written.

Each page gets an empty folder and a Linux network namespace with only loopback, so its fixed ports
are free and nothing leaves the machine.

An `sh` block must succeed. In a `console` block, so must each command after `$ `, and it must print
the lines below it, in which `…` stands for any text. A comment on the line above a block changes that:

    <!-- test: skip, because it builds -->
    <!-- test: background until "listening on" -->

The second is for a program that the reader leaves running in a terminal of its own.
"""

import argparse
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from pages import ROOT, CodeBlock, read

PAGES = ["README.md", "docs/getting-started/*.md", "docs/guides/node.md"]
PROGRAMS = ["nearpeer", "nearpeer-node"]
TIMEOUT_SECONDS = 120

SKIP = re.compile(r"<!-- test: skip, because .+ -->")
BACKGROUND = re.compile(r'<!-- test: background until "(.+)" -->')
# A command with its continued lines, and then all that comes before the next prompt.
PROMPT = re.compile(r"^\$ ((?:.*\\\n)*.*)((?:\n(?!\$ ).*)*)", re.MULTILINE)


class Failure(Exception):
    """A page's commands do not do what it says."""


@dataclass(frozen=True)
class Shell:
    process: subprocess.Popen[bytes]
    stdout: Path
    stderr: Path

    def output(self) -> str:
        return self.stdout.read_text(errors="replace").strip()

    def log(self) -> str:
        return self.stderr.read_text(errors="replace")

    def failure(self, cause: str) -> Failure:
        return Failure(f"{cause}\n{self.output()}\n{self.log()}")


@contextmanager
def start(script: str, folder: Path) -> Iterator[Shell]:
    """Starts a script, and afterwards ends it with everything that it has started."""
    with TemporaryDirectory() as logs:
        stdout, stderr = Path(logs, "stdout"), Path(logs, "stderr")
        with stdout.open("wb") as out, stderr.open("wb") as err:
            process = subprocess.Popen(
                ["bash", "-euo", "pipefail", "-c", script],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        try:
            yield Shell(process, stdout, stderr)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def wait_for_text(shell: Shell, text: str) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while text not in shell.output() + shell.log():
        if shell.process.poll() is not None or time.monotonic() > deadline:
            raise shell.failure(f"it did not print {text!r}")
        time.sleep(0.05)


def run(script: str, folder: Path, expected: str = "…") -> None:
    with start(script, folder) as shell:
        try:
            status = shell.process.wait(TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired:
            raise shell.failure(f"`{script}` did not end") from None
        if status != 0:
            raise shell.failure(f"`{script}` exited with {status}")
        pattern = ".*".join(re.escape(part) for part in expected.strip().split("…"))
        if not re.fullmatch(pattern, shell.output(), re.DOTALL):
            raise shell.failure(f"`{script}` should print\n{expected.strip()}\nbut printed")


def run_block(block: CodeBlock, folder: Path, background: ExitStack) -> None:
    if marker := BACKGROUND.fullmatch(block.line_above):
        wait_for_text(background.enter_context(start(block.text, folder)), marker[1])
    elif block.line_above.startswith("<!--"):
        raise Failure(f"unknown marker {block.line_above}")
    elif block.language != "console":
        run(block.text, folder)
    elif not block.text.startswith("$ "):
        raise Failure("a console block must start with `$ `")
    else:
        for command, expected in PROMPT.findall(block.text):
            run(command, folder, expected)


def run_page(page: Path) -> None:
    blocks = [
        block
        for block in read(page).blocks
        if block.language in ("sh", "bash", "console") and not SKIP.fullmatch(block.line_above)
    ]
    if not blocks:
        sys.exit(f"{page}: there is no command to run")
    with TemporaryDirectory() as folder, ExitStack() as background:
        # This keeps `nearpeer-node status` from seeing the user's own nodes.
        os.environ["XDG_RUNTIME_DIR"] = os.environ["TMPDIR"] = folder
        for block in blocks:
            try:
                run_block(block, Path(folder), background)
            except Failure as failure:
                sys.exit(f"{page}:{block.line}: {failure}")
    print(f"{os.path.relpath(page, ROOT)}: {len(blocks)} blocks ran")


def run_isolated(page: Path, programs: Path) -> bool:
    """Runs this script again for one page, in a namespace. Returns true if the page passed."""
    # Root needs no user namespace, which containers often forbid.
    unshare = ["unshare", "--net"] + ([] if os.geteuid() == 0 else ["--map-root-user"])
    loopback = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    script = [sys.executable, "-B", __file__, "--isolated", str(programs), str(page)]
    # The user's own settings and proxies stay outside.
    environment = {"PATH": f"{programs}:{os.environ['PATH']}:/usr/sbin", "LC_ALL": "C.UTF-8"}
    return subprocess.call(unshare + loopback + script, env=environment) == 0


def default_pages() -> Iterator[Path]:
    for pattern in PAGES:
        pages = sorted(ROOT.glob(pattern))
        if not pages:
            sys.exit(f"no page matches {pattern}")
        yield from pages


def main() -> int:
    parser = argparse.ArgumentParser(description="Runs the shell commands of the manual.")
    parser.add_argument("programs", type=Path, help="the folder of built programs")
    parser.add_argument("pages", type=Path, nargs="*", help="default: the introductory pages")
    parser.add_argument("--isolated", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.isolated:
        run_page(arguments.pages[0])
        return 0

    programs = arguments.programs.resolve()
    for name in PROGRAMS:
        if not (programs / name).is_file():
            sys.exit(f"{programs} has no {name}; run `cargo build --workspace` first")
    passed = [run_isolated(page, programs) for page in arguments.pages or default_pages()]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
