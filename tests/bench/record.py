"""usage: record.py RESULTS. Copies the last full run's table and plot into this directory."""

import shutil
import sys
from pathlib import Path

BEGIN, END = "<!-- begin figures -->\n", "<!-- end figures -->\n"


def main() -> None:
    full, here = Path(sys.argv[1], "full"), Path(__file__).parent
    if not full.is_dir():
        sys.exit("There is no full run to record: run 'make bench' with no ROWS or SCALE.")
    readme = here / "README.md"
    before, _, rest = readme.read_text(encoding="utf-8").partition(BEGIN)
    _, found, after = rest.partition(END)
    if not found:
        sys.exit(f"{readme} needs the lines {BEGIN.strip()} and {END.strip()}.")
    table = (full / "table.md").read_text(encoding="utf-8")
    figures = f"{table}\n![Distributions of lateness](lateness.svg)\n"
    readme.write_text(before + BEGIN + figures + END + after, encoding="utf-8")
    shutil.copy(full / "lateness.svg", here)


if __name__ == "__main__":
    main()
