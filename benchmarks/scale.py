"""A simulated country: time and peak memory of each load, each job and a day's refresh.

python benchmarks/scale.py CASES [FOLDER]. With a FOLDER, its database is kept there, and can be given to api.py.
"""

import os
import re
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

from dengis.jobs import JOBS

LAST_DAY, DAY_BEFORE = "2024-09-30", "2024-09-29"


def measured(home, *words):
    """Seconds, and the peak in MB of the command with its workers, and of the database's busiest process."""
    command, began = [sys.executable, "-P", "-m", "dengis", *map(str, words)], time.perf_counter()
    env = {name: text for name, text in os.environ.items() if name != "DENGIS_DATABASE_URL"} | {
        "DENGIS_HOME": str(home)
    }
    with tempfile.TemporaryFile("w+") as said:
        process, ours, server = psutil.Popen(command, env=env, stderr=said), 0, 0
        while process.poll() is None:
            try:
                ours = max(ours, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
                postmaster = psutil.Process(int((home / "postgres" / "postmaster.pid").read_text().split()[0]))
                server = max(server, *(each.memory_info().rss for each in postmaster.children()))
            except (psutil.Error, OSError, IndexError, TypeError):
                pass
            time.sleep(0.2)
        said.seek(0)
        if process.returncode:
            sys.exit(said.read())
        return time.perf_counter() - began, ours / 1e6, server / 1e6, said.read()


def hold_back(folder):
    """Takes the last day's cases and their diaries out, into files of their own."""
    cases, visits = (pd.read_csv(folder / f"{kind}.csv", dtype=str) for kind in ("cases", "visits"))
    late = cases.case_id[cases.notified_date == LAST_DAY]
    for kind, table in (("cases", cases), ("visits", visits)):
        table[table.case_id.isin(late)].to_csv(folder / f"last_{kind}.csv", index=False)
        table[~table.case_id.isin(late)].to_csv(folder / f"{kind}.csv", index=False)
    return len(late)


def main(cases, folder):
    home, files, totals = folder / "home", folder / "files", {}

    def step(stage, name, *words):
        seconds, ours, server, _ = measured(home, *words)
        totals[stage] = totals.get(stage, 0) + seconds
        print(f"{stage:8} {name:26} {seconds:7.1f} s {ours:7.0f} MB, server {server:5.0f} MB", flush=True)

    shape = [
        "--areas",
        5570,
        "--regions",
        27,
        "--years",
        1,
        "--count-years",
        10,
        "--diaries",
        0.1,
        "--sources",
        cases // 1000,
    ]
    said = measured(home, "simulate", files, "--cases", cases, "--until", LAST_DAY, *shape)[3]
    print(f"The last day has {hold_back(files):,} cases.")
    measured(home, "db", "start")
    try:
        for kind, path in re.findall(r"dengis load (\w+) (.*)", said):
            step("load", Path(path).name, "load", kind, path)
        # A job that another needs is run by that one.
        for job in [name for name in JOBS if name not in ("larvae", "forecasts")]:
            step("run", job, "run", job, "--as-of", DAY_BEFORE)
        for kind in ("cases", "visits"):
            step("refresh", kind, "load", kind, files / f"last_{kind}.csv")
        for job in ("hotspots", "clusters", "targets"):
            step("refresh", job, "run", job, "--as-of", LAST_DAY)
    finally:
        measured(home, "db", "stop")
    print(
        ", ".join(f"{stage} {seconds:.0f} s" for stage, seconds in totals.items()),
        f"; refresh / run = {totals['refresh'] / totals['run']:.3f}",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]), Path(sys.argv[2] if len(sys.argv) > 2 else scratch))
