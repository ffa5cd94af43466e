"""Runs the car park on real days, and compares it with least laxity first.

Usage: car_park.py EXAMPLE FOLDER [DAY ...]

EXAMPLE is the built example. FOLDER has the sessions, `score.py` and `least_laxity_first.json`.
"""

import ast
import json
import subprocess
import sys
import tempfile
from pathlib import Path

KW = "50"


def score(example: Path, folder: Path, day: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        subprocess.run([example, KW, folder / "sessions.csv", day], cwd=out, check=True)
        scorer = [sys.executable, str(folder / "score.py"), day, KW, "car_park.csv"]
        text = subprocess.run(scorer, cwd=out, check=True, capture_output=True, text=True).stdout
    scores: dict[str, float] = ast.literal_eval(text)
    return scores


def main() -> int:
    example, folder = (Path(name).resolve() for name in sys.argv[1:3])
    rival = json.loads((folder / "least_laxity_first.json").read_text())
    days = sys.argv[3:] or list(rival)
    scores = [score(example, folder, day) for day in days]
    keys = "kwh", "usd", "pauses"
    ours = {key: round(sum(own[key] for own in scores), 2) for key in keys}
    theirs = {key: round(sum(rival[day][key] for day in days), 2) for key in keys}
    print(f"uzawa: {ours}\nleast laxity first: {theirs}")
    checks = {
        "every offer is legal": all(own["illegal_offers"] == 0 for own in scores),
        "every limit holds": all(own["worst_limit"] <= 1 for own in scores),
        "more is delivered": ours["kwh"] > theirs["kwh"],
        "each kWh is cheaper": ours["usd"] / ours["kwh"] < theirs["usd"] / theirs["kwh"],
        "there are fewer pauses": ours["pauses"] < theirs["pauses"],
    }
    for name, holds in checks.items():
        print(f"{name}: {'yes' if holds else 'NO'}")
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main())
