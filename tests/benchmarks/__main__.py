"""python -m tests.benchmarks [GROUP …]: prints the table of docs/performance.md."""

import argparse
import os
import platform
from importlib import import_module

GROUPS = ("fitting", "planning", "bayes", "simulation", "pages")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"some of: {', '.join(GROUPS)}")
    parser.add_argument("--trial", help="a CSV file with y, x and z, in place of the simulated trial")
    options = parser.parse_args()
    if set(options.groups) - set(GROUPS):
        parser.error(f"choose from: {', '.join(GROUPS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Measured | Target |\n| --- | --- | --- |")
    for group in options.groups or GROUPS:
        for row in import_module(f"tests.benchmarks.{group}").rows(options):
            print(row, flush=True)
