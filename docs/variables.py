"""Write the tables of variables in files.md from their declarations in the package."""

from pathlib import Path

from fastcavity.results.variables import VARIABLES, VariableAttributes

PAGE = Path(__file__).with_name("files.md")
START, END = "<!-- docs/variables.py writes from here -->\n", "<!-- to here -->\n"


def table_of(group: type) -> str:
    """Return a group's docstring, and a table of its variables."""
    lines = [group.__doc__, "", "| name | axes | meaning |", "| --- | --- | --- |"]
    for name in filter(VARIABLES.get, vars(group)):
        variable = VARIABLES[name]
        lines.append(f"| `{name}` | {' × '.join(variable.axes)} | {variable.meaning} |")
    return "\n".join(lines)


def with_current_tables(page: str) -> str:
    """Return the text of the page, with new tables between its two marks."""
    tables = "\n\n".join(map(table_of, VariableAttributes.__bases__))
    return f"{page.partition(START)[0]}{START}\n{tables}\n\n{END}{page.partition(END)[2]}"


if __name__ == "__main__":
    PAGE.write_text(with_current_tables(PAGE.read_text("utf-8")), "utf-8")
