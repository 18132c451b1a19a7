#!/usr/bin/env python3
"""Holds the command to what a release accepted and printed.

    command.py record BINARY SOURCE > command.txt    lists what a release has
    command.py check BINARY < command.txt            prints each line that no longer holds

A line that starts with "accepts" is part of a command line. It is tried on the binary, so a hidden
alias passes. Any other line is a column, a field or a metric in the output of a small run.
"""

import csv
import json
import re
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

# Stands for any value. The command may call it invalid, but must expect a value there.
VALUE = "VALUE"
# The name under which mount(8) runs the binary.
HELPER = "mount.bufcache"

TRACE = "gen:zipf:blocks=200:writes=10%"
# Each run, and the first headings of those of its tables that have fixed columns.
RUNS = {
    "sim": (f"sim {TRACE} --policy lru,race,auto,opt --blocks 10,20", ["policy"]),
    "sim --explain": ("sim gen:loop:blocks=2:passes=2 --policy lru --blocks 1 --explain", ["step"]),
    "replay": (f"replay {TRACE} --blocks 20 --verify --scratch-dir .", ["policy"]),
    "bench": ("bench --rw=randrw --size=1m --cache-size 1M --compare --scratch-dir .", ["job"]),
    "trace info": (f"trace info {TRACE}", ["request size", "busiest files"]),
    "policies": ("policies", []),
    "stats": ("stats control", ["requests", "with memory"]),
    "stats --interval": ("stats control --interval 0.1 --count 1", []),
    "ctl": ("ctl control --flush", []),
}


def run(line: str) -> subprocess.CompletedProcess[str]:
    """Runs a command line whose first word is a link in the present folder."""
    command = f"./{line}".split()
    return subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False
    )


def accepts(line: str) -> bool:
    """With `--help` at the end, the words before it are parsed and nothing is done."""
    result = run(f"{line} --help")
    return result.returncode == 0 or f"invalid value '{VALUE}'" in result.stderr


def accepted(lines: Iterable[str]) -> list[str]:
    distinct = list(dict.fromkeys(lines))
    with ThreadPoolExecutor() as pool:
        return [
            line for line, is_accepted in zip(distinct, pool.map(accepts, distinct)) if is_accepted
        ]


def hidden_names(source: Path) -> list[str]:
    """The aliases in the source, which no help text shows."""
    text = "".join(path.read_text() for path in sorted(source.glob("tools/src/**/*.rs")))
    lists = re.findall(r"alias(?:es)? = (\[.*?\]|\".*?\"|'.')", text)
    return sorted({name for each in lists for name in re.findall(r"[\w-]+", each)})


def command_lines(command: str, hidden: list[str], completions: str) -> Iterator[str]:
    """The flags, values and arguments that `command` and the commands below it accept."""
    text = run(f"{command} -h").stdout
    if accepts(f"{command} --no-such-flag"):
        sys.exit(f"{command} accepts any flag, so its flags cannot be tried")
    if listed := re.search(r"^Commands:\n(.*?)\n\n", text, re.MULTILINE | re.DOTALL):
        names = re.findall(r"^  (?!help )(\S+)", listed[1], re.MULTILINE)
        for below in accepted(f"{command} {name}" for name in names + hidden):
            yield below
            yield from command_lines(below, hidden, completions)

    # An entry is a flag or an argument, with its description.
    entries = re.findall(r"^ {2,6}([-<[].*(?:\n {7,}.*)*)", text, re.MULTILINE)
    arguments = [entry for entry in entries if not entry.startswith("-")]
    yield from accepted(command + f" {VALUE}" * count for count in (1, 2, 3) if arguments)
    prefixes = {f"{command} ": entry for entry in arguments[:1]}
    for entry in entries:
        for flag in re.findall(r"(?:^|, )(--?[\w-]+)", entry.split("  ")[0]):
            prefixes[f"{command} {flag}="] = entry
    # The completions know the flags that the help text leaves out.
    case = "__(?:subcmd__)?".join(command.split())
    completed = re.search(rf'^ *{case}\)\n *opts="(.*)"', completions, re.MULTILINE)
    unlisted = re.findall(r"--[\w-]+", completed[1]) if completed else []
    for flag in unlisted + [("-" if len(name) == 1 else "--") + name for name in hidden]:
        prefixes.setdefault(f"{command} {flag}=", "")

    flags = [prefix[:-1] for prefix in prefixes if prefix.endswith("=")]
    # These two print and exit before they see what follows them.
    flags = [flag for flag in flags if not flag.endswith((" -h", " -V"))]
    yield from accepted(line for flag in flags for line in (flag, f"{flag}={VALUE}"))
    for prefix, entry in prefixes.items():
        # Where not every value will do, each word of the description might.
        if entry and "invalid value" in run(f"{prefix}{VALUE} --help").stderr:
            words = re.findall(r"\b\d*[a-zA-Z][\w-]*", entry) + hidden
            yield from accepted(prefix + word for word in words)


def json_facts(value: Any, path: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for key, member in value.items():
            yield f"{path}.{key}"
            yield from json_facts(member, f"{path}.{key}")
    elif isinstance(value, list):
        for member in value:
            yield from json_facts(member, f"{path}[]")
    elif value is not None:
        kinds = {str: "string", bool: "boolean", int: "number", float: "number"}
        yield f"{path} is a {kinds[type(value)]}"


def output_of(line: str) -> str:
    result = run(f"bufcache {line}")
    if result.returncode:
        print(f"bufcache {line}: {result.stderr}", end="", file=sys.stderr)
    return result.stdout


def csv_facts(text: str) -> Iterator[str]:
    """A column's place counts too, since `cut` knows no names."""
    for number, name in enumerate(next(csv.reader(text.splitlines()), []), start=1):
        yield f"csv column {number} is {name}"


def run_facts(line: str, first_headings: list[str]) -> Iterator[str]:
    yield from csv_facts(output_of(f"{line} --output-format csv"))
    yield from (
        f"json {fact}"
        for fact in json_facts(json.loads(output_of(f"{line} --output-format json") or "null"))
    )
    rows = (
        [re.split(" {2,}", row.strip()) for row in output_of(line).splitlines()]
        if first_headings
        else []
    )
    for first in first_headings:
        for heading in next((row for row in rows if row[0] == first), []):
            yield f"the table of {first} has {heading}"


def metric_facts(port: int) -> Iterator[str]:
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
        page = connection.makefile().read()
    for name, labels in re.findall(r"^(bufcache_\w+)(\{.*\})? ", page, re.MULTILINE):
        yield name
        for label, value in re.findall(r'(\w+)="(.*?)"', labels):
            is_fixed = label in ("operation", "scale", "partition")
            yield f"{name} has {label}" + f"={value}" * is_fixed


@contextmanager
def server() -> Iterator[int]:
    """A cache that has been read, written and flushed, and the port of its metrics."""
    Path("image").write_bytes(bytes(8 << 20))
    load = "qemu-io -f raw -c 'write 0 1M' -c 'read 0 4M' \"$uri\" >&2 && echo loaded >&2 && cat"
    options = ["--policy", "race", "--control", "control", "--metrics", "0", "--warm-file", "warm"]
    command = ["./bufcache", "serve", "image", *options, "--run", load]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        assert process.stderr and process.stdin
        log = ""
        while (line := process.stderr.readline()) not in ("loaded\n", ""):
            log += line
        port = re.search(r"127\.0\.0\.1:(\d+)/metrics", log)
        if not line or not port:
            sys.exit(f"{command} failed:\n{log}")
        try:
            yield int(port[1])
        finally:
            process.communicate()


def outputs() -> Iterator[str]:
    # The first cache leaves a warm file, so that the second has something to say of it.
    with server():
        pass
    with server() as port:
        yield from (f"metrics: {fact}" for fact in metric_facts(port))
        for name, (line, first_headings) in RUNS.items():
            yield from (f"{name}: {fact}" for fact in run_facts(line, first_headings))
    converted = output_of(f"trace convert {TRACE} --to csv")
    yield from (f"trace convert: {fact}" for fact in csv_facts(converted))


def record(source: Path) -> list[str]:
    hidden, completions = hidden_names(source), output_of("completions bash")
    lines = [
        line for name in ("bufcache", HELPER) for line in command_lines(name, hidden, completions)
    ]
    for policy in json.loads(output_of("policies --output-format json")):
        settings = [f":{each['name']}={each['default']}" for each in policy["parameters"]]
        lines += accepted(
            f"bufcache sim --policy={policy['name']}{each}" for each in ["", *settings]
        )
    return list(dict.fromkeys([f"accepts {line}" for line in lines] + list(outputs())))


def check(baseline: list[str]) -> list[str]:
    lines = [line.removeprefix("accepts ") for line in baseline if line.startswith("accepts ")]
    present = {f"accepts {line}" for line in accepted(lines)} | set(outputs())
    return [line for line in baseline if line not in present]


@contextmanager
def folder_with(binary: str) -> Iterator[None]:
    """Works in a new folder, where the binary has both of its names."""
    target = Path(binary).resolve()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in ("bufcache", HELPER):
            Path(name).symlink_to(target)
        yield


def main() -> None:
    match sys.argv[1:]:
        case ["record", binary, source]:
            checkout = Path(source).resolve()
            with folder_with(binary):
                print(*record(checkout), sep="\n")
        case ["check", binary]:
            with folder_with(binary):
                missing = check(sys.stdin.read().splitlines())
            if missing:
                sys.exit(
                    "\n".join(["The last release had these, and this build does not:", *missing])
                )
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
