"""Run benchmarks, and write their tables into the manual: `python -m benchmarks [NAME...]`.

A page marks a table with `<!--benchmark:NAME:N-->` above it. It is replaced by the Nth table that the module
`benchmarks.NAME` prints. With no names, every benchmark that a page quotes is run.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").glob("*.md"))
TABLE = r"(?:^\|.*\n)+"
MARKED_TABLE = re.compile(rf"(?P<mark><!--benchmark:(?P<name>[\w.]+):(?P<number>\d+)-->\n\n){TABLE}", re.MULTILINE)


def quoted_benchmarks():
    return list(dict.fromkeys(mark["name"] for page in PAGES for mark in MARKED_TABLE.finditer(page.read_text())))


def with_tables(text, name, printed):
    """Return a page's text with the tables that the benchmark `name` has just printed."""
    tables = re.findall(TABLE, printed, re.MULTILINE)

    def replacement(mark):
        return mark["mark"] + tables[int(mark["number"]) - 1] if mark["name"] == name else mark[0]

    return MARKED_TABLE.sub(replacement, text)


def main(names):
    if not os.environ.get("VOLMON_TEST_DATA"):
        sys.exit("Set VOLMON_TEST_DATA to the folder of market data: some peers and tapes are read from there.")
    subprocess.run([sys.executable, "-m", "volmon", "compile"], cwd=ROOT, check=True)
    # The outside scoring scripts call `volmon` by name, and make does not activate the environment.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    failed = []
    for name in names or quoted_benchmarks():
        print(f"Running {name}", file=sys.stderr)
        run = subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=ROOT, stdout=subprocess.PIPE, text=True)
        print(run.stdout, flush=True)
        if run.returncode:
            failed.append(name)
            continue
        for page in PAGES:
            page.write_text(with_tables(page.read_text(), name, run.stdout))
    if failed:
        sys.exit(f"These failed, and their tables are left as they were: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
