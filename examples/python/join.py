"""Joins the network `demo` and prints the neighbours."""

import json
import sys
from urllib.error import HTTPError
from urllib.request import Request, urlopen


def join(cache: str, port: int, data: str) -> None:
    body = json.dumps({"port": port, "data": data}).encode()
    request = Request(f"{cache.rstrip('/')}/v1/networks/demo/join", body)
    with urlopen(request, timeout=10) as response:
        answer = json.load(response)
    print("Joined." if answer["stored"] else f"Not listed: {answer['reason']}")
    for peer in answer["peers"]:
        # Strangers wrote `data`; quoting keeps its control characters from the terminal.
        print(peer["addr"], json.dumps(peer.get("data", "")))


if len(sys.argv) != 4:
    sys.exit("usage: join.py CACHE_URL PORT DATA")
try:
    join(sys.argv[1], int(sys.argv[2]), sys.argv[3])
except HTTPError as error:
    sys.exit(f"the cache answered {error.code}: {error.read().decode()}")
except (OSError, ValueError) as error:
    sys.exit(f"cannot join: {error}")
