"""Writes the scoreboard's figures to docs/.

scoreboard.md has every table, and is where the figures are kept: a section that has not been measured
again stays as it is. The rows and the losses of performance.md are taken from there.
"""

import collections
import pathlib
import re
import textwrap

import plot

DOCS = pathlib.Path(__file__).resolve().parent.parent / "docs"
PREFACE = """# Scoreboard

`tools/scoreboard --publish` writes this page, from [targets.txt](../bench/targets.txt).
[Performance](performance.md) has the method, and says what the figures mean.
"""

# A row without a target that is this close to its peer is level with it.
LEVEL = 0.95

Entry = collections.namedtuple("Entry", "row cells ratio low high target")


def tables_in(text):
    return dict(re.findall(r"^<!-- (\w+) -->\n((?:\|.*\n)+)", text, re.M))


def entries(section, table):
    """The rows of `section` that `table` has figures for."""
    lines = {cells[0]: cells for line in table.splitlines()
             if (cells := [cell.strip() for cell in line.split("|")[1:-1]])}
    for row in section.rows:
        if cells := lines.get(row.title):
            figures = (float(figure) for figure in re.split(r" \(|(?<!e)-", cells[3].replace(",", "")[:-1]))
            yield Entry(row, cells, *figures, None if row.target == "-" else float(row.target))


def draw(section, table, folder):
    """Plots the rows that have a target. Returns whether there are enough for that."""
    targets = [(entry.row.title, entry) for entry in entries(section, table) if entry.target]
    if len(targets) > 3:
        (folder / f"{section.name}.svg").write_text(plot.ratios(targets))
    return len(targets) > 3


def chosen_table(chosen):
    lines = ["| Work | Parley, M/s | Best peer, M/s | Ratio (range) |", "|---|---|---|---|"]
    lines += [f"| {entry.row.headline} | {' | '.join(entry.cells[1:4])} |" for entry in chosen]
    return "\n".join(lines) + "\n"


def list_of_losses(sections, measured):
    items = []
    for section in sections:
        lost = [f"{entry.row.title}: **{entry.cells[3].split()[0]}**"
                + (f" of {entry.row.target}" if entry.target else "")
                for entry in measured[section.name] if entry.ratio < (entry.target or LEVEL)]
        if lost:
            anchor = re.sub(r"[^\w -]", "", section.title.lower()).replace(" ", "-")
            items.append(textwrap.fill(f"- [{section.title}](scoreboard.md#{anchor}). {'. '.join(lost)}.", 120,
                                       subsequent_indent="  ", break_long_words=False,
                                       break_on_hyphens=False))
    return "\n".join(items) + "\n"


def publish(sections, fresh):
    """`fresh` has the new tables, by the names of their sections."""
    board = DOCS / "scoreboard.md"
    tables = {**(tables_in(board.read_text()) if board.exists() else {}), **fresh}
    sections = [section for section in sections if section.name in tables]
    parts = [PREFACE]
    for section in sections:
        parts.append(f"## {section.title}\n")
        if section.notes:
            parts.append("\n".join(section.notes) + "\n")
        if draw(section, tables[section.name], DOCS / "plots"):
            parts.append(f"![The rows below that have a target](plots/{section.name}.svg)\n")
        parts.append(f"<!-- {section.name} -->\n{tables[section.name]}")
    board.write_text("\n".join(parts))

    measured = {section.name: list(entries(section, tables[section.name])) for section in sections}
    chosen = [entry for some in measured.values() for entry in some if entry.row.headline]
    (DOCS / "plots" / "headlines.svg").write_text(
        plot.ratios([(entry.row.headline, entry) for entry in chosen]))
    page = DOCS / "performance.md"
    text = page.read_text()
    for name, table in ("chosen", chosen_table(chosen)), ("losses", list_of_losses(sections, measured)):
        text = re.sub(rf"(<!-- {name} -->\n)(.+\n)*", lambda found, new=table: found[1] + new, text)
    page.write_text(text)
