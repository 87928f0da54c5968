#!/usr/bin/env python3
"""Has a release's programs write the files that later releases must open, and lists what they offer.

All traffic stays on loopback. The public addresses below are data, and nothing dials them.
"""

import argparse
import json
import re
import resource
import shutil
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

NETWORKS = ["--network=gnutella", "--network=app.example"]
BEHIND_PROXY = ["--trusted-proxy=127.0.0.1", "--no-rate-limit", "--admin-token=fixture-admin-token"]
DOMAIN = {"group": 7, "super_node": "0f" * 16}
JOINS: list[tuple[str, str, dict[str, object]]] = [
    ("gnutella", "129.187.10.1", {"port": 6346, "metric": 0.8125, "domain": DOMAIN, "zone_radius": 3}),
    ("gnutella", "129.187.10.1", {"port": 65535, "metric": 1}),
    ("gnutella", "133.11.0.1", {"port": 6346, "client": '=Zoë, "日本"; 1.0'}),
    ("gnutella", "2001:4ca0::1", {"port": 6347, "metric": 0.0001}),
    ("gnutella", "200.160.2.3", {"port": 6346}),
    ("app.example", "196.21.1.1", {"port": 1, "client": "app 2"}),
]
CACHES = [
    {"url": "http://gwc.example.org/", "listed": True, "failures": 1, "reached_at": "130.149.7.9"},
    {"url": "https://cache.example.net:8443/gwc.php", "listed": False, "failures": 2},
]
# The requests that take no body, whether OpenAPI describes them or not.
ROUTES = """\
GET /
GET /?ping=1&client=TEST
GET /gwc.php?get=1&net=gnutella&client=TEST
GET /list4
GET /healthz
HEAD /healthz
GET /readyz
GET /metrics
GET /openapi.json
GET /v1/networks/gnutella/peers?count=5&remote=1&rank=am&family=any&port=6346
GET /v1/networks/gnutella/audit
DELETE /v1/networks/gnutella/peers/6346
GET /v1/admin/networks/gnutella/peers
DELETE /v1/admin/networks/gnutella/peers/129.187.10.1:6346
GET /v1/admin/networks/gnutella/caches
DELETE /v1/admin/networks/gnutella/caches?url=http://gwc.example.org/
PUT /v1/admin/bans/198.51.100.0/24
GET /v1/admin/bans
DELETE /v1/admin/bans/198.51.100.0/24
POST /v1/admin/reload
"""
PIECE_BYTES = 64 * 1024


@dataclass
class Cache:
    """A running server."""

    address: str

    def ask(self, method: str, target: str, caller: str = "130.149.7.1", body: object = None) -> str:
        headers = {"Authorization": "Bearer fixture-admin-token", "X-Forwarded-For": caller}
        with closing(HTTPConnection(self.address, timeout=60)) as connection:
            connection.request(method, target, json.dumps(body) if body else None, headers)
            response = connection.getresponse()
            text = response.read().decode()
        if response.status >= 300:
            raise SystemExit(f"{method} {target} answered {response.status}: {text}")
        return text


@dataclass
class Release:
    """The folder of a release's programs, and a folder to run them in."""

    programs: Path
    scratch: Path

    def run(self, program: str, *args: object, stdin: str = "") -> str:
        command = [str(self.programs / program), *map(str, args)]
        return subprocess.check_output(command, input=stdin, cwd=self.scratch, env={}, encoding="utf-8")

    @contextmanager
    def start(self, program: str, *args: str) -> Iterator[str]:
        """Gives the first line that it prints, and stops it gracefully afterwards."""
        command = [str(self.programs / program), *args]
        with subprocess.Popen(command, cwd=self.scratch, env={}, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert process.stdout
                yield process.stdout.readline()
            finally:
                process.terminate()
                process.wait()

    @contextmanager
    def serve(self, database: str, *flags: str) -> Iterator[Cache]:
        serve = ["serve", "--listen=127.0.0.1:0", f"--database={database}", *NETWORKS, *BEHIND_PROXY]
        with self.start("nearpeer", *serve, *flags) as line:
            yield Cache(line.split("http://")[1].strip())


def fill_database(release: Release, database: str, out: Path) -> None:
    """Stores some of everything, and records what the release itself then reads back."""
    out.mkdir()
    an_hour_ago = int(time.time()) - 3600
    caches = "".join(json.dumps({**cache, "seen": an_hour_ago, "checked": an_hour_ago}) + "\n" for cache in CACHES)
    release.run("nearpeer", "import", "-", "--network=gnutella", f"--database={database}", stdin=caches)
    with release.serve(database) as cache:
        for network, caller, body in JOINS:
            cache.ask("POST", f"/v1/networks/{network}/join", caller, body)
        cache.ask("DELETE", "/v1/networks/gnutella/peers/6346", "200.160.2.3")
        details = "client=RAZA&version=2.7&x.leaves=12&x.max=300&uptime=4000&cluster=music"
        cache.ask("GET", f"/?update=1&net=gnutella&ip=18.9.22.69:6348&{details}", "18.9.22.69")
        for prefix in ("198.51.100.0/24", "2001:db8::/32"):
            cache.ask("PUT", f"/v1/admin/bans/{prefix}")
    with release.serve(database) as cache:
        history = json.loads(cache.ask("GET", "/v1/networks/gnutella/audit"))["history"]
        bans = json.loads(cache.ask("GET", "/v1/admin/bans"))
    (out / "served.json").write_text(json.dumps({"at": int(time.time()), "bans": bans, "history": history}) + "\n")
    release.run("nearpeer", "export", f"--database={database}", "--out", out / "export.jsonl")


def write_sqlite(release: Release, out: Path) -> None:
    path = release.scratch / "stored.db"
    fill_database(release, f"sqlite://{path}", out)
    release.run("nearpeer", "export", f"--database=sqlite://{path}", "--format=csv", "--out", out / "export.csv")
    shutil.copyfile(path, out / "database.sqlite")
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT version, checksum FROM _sqlx_migrations ORDER BY version")
        (out / "migrations.txt").write_text("".join(f"{version} {checksum.hex()}\n" for version, checksum in rows))


def write_postgres(release: Release, url: str, out: Path) -> None:
    fill_database(release, url, out)
    dump = ["pg_dump", "--no-owner", "--no-privileges", "--inserts", f"--file={out / 'dump.sql'}", url]
    subprocess.run(dump, check=True)
    query = "SELECT version || ' ' || encode(checksum, 'hex') FROM _sqlx_migrations ORDER BY version"
    (out / "migrations.txt").write_bytes(subprocess.check_output(["psql", "-XAtc", query, url]))


def write_registry_bundle(release: Release, out: Path) -> None:
    """Both files claim blocks that the embedded tables give to another registry."""
    records = {"afrinic": "ZA|ipv4|8.8.7.0|256", "lacnic": "BR|ipv6|2001:4ca0::|32"}
    for registry, record in records.items():
        header = f"2|{registry}|20260101|1|19830101|20260101|+0000"
        (release.scratch / registry).write_text(f"{header}\n{registry}|{record}|20200101|allocated\n")
    release.run("nearpeer", "data", "update", *records, "--data-dir", out)


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 60
    while not holds():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting until {what}")
        time.sleep(0.1)


def write_host_cache(release: Release, out: Path) -> None:
    """That of a node with two neighbours, a cache that works and one that failed."""
    (release.scratch / "sites.csv").write_text("127.0.0.0/16,48.1,11.6\n127.1.0.0/16,35.7,139.7\n")
    with ExitStack() as running:
        cache = running.enter_context(release.serve("sqlite://hosts.db", "--allow-private", "--sites=sites.csv"))
        failing = ["peers", "--allow-private", f"--state={out}", f"--cache=http://{cache.address}/missing/"]
        with suppress(subprocess.CalledProcessError):
            release.run("nearpeer-node", *failing)
        node = ["nearpeer-node", "run", "--allow-private", "--share=shared", f"--cache=http://{cache.address}/"]
        for ip in ("127.0.1.1", "127.1.0.1"):
            running.enter_context(release.start(*node, f"--listen={ip}:0"))
        audit = "/v1/networks/gnutella/audit"
        wait_until("both have joined", lambda: json.loads(cache.ask("GET", audit))["peers"] == 2)
        running.enter_context(release.start(*node, "--listen=127.0.2.1:0", f"--state={out}"))
        saved = out / "hosts-gnutella.json"
        wait_until("both are saved", lambda: len(json.loads(saved.read_text())["peers"]) == 2)


def write_partial_download(release: Release, out: Path) -> None:
    """A limit on the size of files ends the download after its first piece."""

    def limit_files() -> None:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (PIECE_BYTES, PIECE_BYTES))

    source = ["run", "--json", "--allow-private", "--listen=127.0.0.2:0", "--share=shared"]
    with release.start("nearpeer-node", *source) as started:
        get = ["get", "song", "--allow-private", f"--peer={json.loads(started)['addr']}", f"--out={out}"]
        command = [str(release.programs / "nearpeer-node"), *get]
        subprocess.run(command, env={}, preexec_fn=limit_files, capture_output=True, check=False)
    if [path.read_text()[-2:] for path in out.glob(".*.state")] != ["+-"]:
        raise SystemExit("the download did not stop after the first of its two pieces")


def offered(release: Release, *command: str) -> Iterator[str]:
    """A line for the command and each below it, with its flags, their choices, and its variables."""
    text = release.run(*command, "--help")
    words = []
    for option in re.split(r"\n(?=  (?:-\w, |    )--)", text)[1:]:
        usage = re.match(r" +(?:(-\w), )?(--[\w-]+)( <)?", option)
        assert usage, option
        short, long, takes_value = usage.groups()
        if long not in ("--help", "--version"):
            words += [flag + ("=" if takes_value else "") for flag in (short, long) if flag]
        words += [f"{long}={choice}" for choice in re.findall(r"^ +- ([\w-]+)", option, re.MULTILINE)]
        for choices in re.findall(r"\[possible\s+values:([^]]+)", option):
            words += [f"{long}={choice.strip()}" for choice in choices.split(",")]
        words += re.findall(r"\[env:\s+(\w+)", option)
    yield f"{' '.join(command)}: {' '.join(words)}\n"
    subcommands = text.partition("Commands:\n")[2].partition("\n\n")[0]
    for name in re.findall(r"^  ([\w-]+)", subcommands, re.MULTILINE):
        if name != "help":
            yield from offered(release, *command, name)


def write_interface(release: Release, out: Path) -> None:
    (out / "commands.txt").write_text("".join([*offered(release, "nearpeer"), *offered(release, "nearpeer-node")]))
    with release.serve("sqlite://routes.db") as cache:
        (out / "openapi.json").write_text(cache.ask("GET", "/openapi.json"), encoding="utf-8")
        for route in ROUTES.splitlines():
            cache.ask(*route.split())
    (out / "routes.txt").write_text(ROUTES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="the release, which names the new folder under fixtures/")
    parser.add_argument("programs", type=Path, help="the folder with its nearpeer and nearpeer-node")
    parser.add_argument("postgres", help="the URL of an empty PostgreSQL database")
    args = parser.parse_args()
    fixtures = Path(__file__).resolve().parent / "fixtures" / args.name
    if fixtures.exists():
        raise SystemExit(f"{fixtures} exists, and a release's fixtures are never rewritten")
    with tempfile.TemporaryDirectory() as scratch:
        release, out = Release(args.programs.resolve(), Path(scratch)), Path(scratch) / "fixtures"
        out.mkdir()
        (release.scratch / "shared").mkdir()
        (release.scratch / "shared/song.txt").write_text("la la la\n" * 10_000)
        write_sqlite(release, out / "sqlite")
        write_postgres(release, args.postgres, out / "postgres")
        write_registry_bundle(release, out / "data-dir")
        write_host_cache(release, out / "state-dir")
        write_partial_download(release, out / "download")
        write_interface(release, out)
        shutil.copytree(out, fixtures)


if __name__ == "__main__":
    main()
