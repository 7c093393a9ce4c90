"""How good a watch list's events are, by the outside script that lies beside the market data."""

import json
import os
import subprocess
import sys
from pathlib import Path


def main():
    data = Path(os.environ["VOLMON_TEST_DATA"])
    lists = data / "watchlists"
    judge = [sys.executable, data.parent / "yardsticks" / "judge_watchlist.py", "--json"]
    runs = {
        "35 currencies and others, 2017": [lists / "currencies_2017H1.csv.gz"],
        "7 coins, 2018": [lists / "coins_2018.csv.gz"],
    }
    print(
        "| List | Messages a day | Sharpest caught | Broadest caught | To come | Rule's to come |\n|---|" + "--:|" * 5
    )
    for name, arguments in runs.items():
        scores = json.loads(subprocess.check_output([*judge, *arguments]))
        ours, rule = scores["volmon"], scores["rule"]
        shares = (ours["sharp"], ours["broad"], ours["to_come"], rule["to_come"])
        print(f"| {name} | {ours['per_day']:.2f} |", *(f"{share:.0%} |" for share in shares))


if __name__ == "__main__":
    main()
