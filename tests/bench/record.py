"""usage: record.py RESULTS. Puts the last table in the README, in place of its rows there."""

import re
import shutil
import sys
from pathlib import Path

BEGIN, END = "<!-- begin figures -->\n", "<!-- end figures -->\n"
ROW = re.compile(r"^\| `([\w-]+)` \|.*\n", re.MULTILINE)
# A line about the machine, and then a table.
SECTION = re.compile(r"^[^|\n].*\n\n(?:\|.*\n)+", re.MULTILINE)


def merge(table: str, old: str) -> str:
    rows = set(ROW.findall(table))
    kept = (ROW.sub(lambda line: "" if line[1] in rows else line[0], section)
            for section in SECTION.findall(old))
    return "\n".join([table, *filter(ROW.search, kept)])


def main() -> None:
    results, here = Path(sys.argv[1]), Path(__file__).parent
    if not (results / "table.md").exists():
        sys.exit("There is nothing to record: run 'make bench' first.")
    readme = here / "README.md"
    before, _, rest = readme.read_text(encoding="utf-8").partition(BEGIN)
    old, found, after = rest.partition(END)
    if not found:
        sys.exit(f"{readme} needs the lines {BEGIN.strip()} and {END.strip()}.")
    figures = merge((results / "table.md").read_text(encoding="utf-8"), old)
    readme.write_text(before + BEGIN + figures + END + after, encoding="utf-8")
    if (results / "lateness.svg").exists():
        shutil.copy(results / "lateness.svg", here)


if __name__ == "__main__":
    main()
