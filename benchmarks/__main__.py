"""Run every speed benchmark, and write docs/performance.md."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from llvmlite import binding

from filters.threads import cores

ROOT = Path(__file__).parents[1]
SECTIONS = (
    "particle_speed",
    "auto_speed",
    "fits",
    "factor_speed",
    "bar_cost",
    "list_cost",
    "book_speed",
    "replay_speed",
    "python_speed",
    "daemon_throughput",
    "daemon_latency",
    "daemon_scale",
    "soak",
    "turnover",
    "page",
    "alert_history",
    "cluster",
)


def introduction():
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy"))
    machine = f"{cores()} cores ({platform.machine()}, {binding.get_host_cpu_name()})"
    return (
        "# Performance\n\n"
        "`make bench` writes this page in one run. Times vary between machines, so read the ratios to the peers.\n"
        f"This one had {machine}, Python {platform.python_version()}, {libraries}.\n"
    )


def main():
    if not os.environ.get("VOLMON_TEST_DATA"):
        sys.exit("Set VOLMON_TEST_DATA to the folder of market data: some peers and tapes are read from there.")
    subprocess.run([sys.executable, "-m", "volmon", "compile"], cwd=ROOT, check=True)
    page, failed = [introduction()], []
    for name in SECTIONS:
        print(f"Running {name}", file=sys.stderr)
        run = subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=ROOT, stdout=subprocess.PIPE, text=True)
        print(run.stdout, flush=True)
        page.append(run.stdout)
        failed += [name] * bool(run.returncode)
    if failed:
        sys.exit(f"The page is left as it was, since these failed: {', '.join(failed)}.")
    (ROOT / "docs" / "performance.md").write_text("\n\n".join(part.strip() for part in page) + "\n")


if __name__ == "__main__":
    main()
