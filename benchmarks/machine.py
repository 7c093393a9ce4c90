"""The machine and the versions on which the other benchmarks run."""

import platform
from importlib.metadata import version

from llvmlite import binding

from filters.threads import cores

if __name__ == "__main__":
    print("| volmon | Cores | CPU | Python | numba |\n|---|---|---|---|---|")
    cpu = f"{platform.machine()}, {binding.get_host_cpu_name()}"
    print(f"| {version('volmon')} | {cores()} | {cpu} | {platform.python_version()} | {version('numba')} |")
