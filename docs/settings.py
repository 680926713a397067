"""Writes docs/reference/settings.md from the commands' own declarations: `python -m docs.settings`."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from consumers.cli import COMMANDS, command_module
from consumers.cli.options import Option, options_of

INTRODUCTION = """# Settings

A setting comes from its flag, else from a `FOLDWATCH_*` variable, else from a TOML file: `--config FILE`,
`FOLDWATCH_CONFIG`, or `foldwatch.toml` in the current folder. So `--flag-fraction` is also `FOLDWATCH_FLAG_FRACTION`
and `flag_fraction`. Secrets have no flag. A list is a repeated flag, or has commas. In the file, a table named after a
command applies to that command alone, and an unknown key is an error.

```toml
bootstrap = "kafka-1:9092,kafka-2:9092"
flag_fraction = 0.01

[run]
state = "state"
```

A default stands in brackets after its flag. A switch is off unless it says `on`, and then `--no-` before its name turns
it off.
"""


def name(option: Option) -> str:
    hints = option.hints
    first = option.variable if hints.get("secret") else hints["metavar"] if hints.get("positional") else option.flag
    return f"`{first}`"


def row(option: Option) -> str:
    names = ", ".join((name(option), *(f"`{alias}`" for alias in option.hints.get("aliases", ()))))
    if option.hints.get("required"):
        names += " (required)"
    elif option.default is not False and option.shown_default:
        names += f" (`{option.shown_default}`)"
    choices = f": {', '.join(option.choices)}" if option.choices else ""
    return f"| {names} | {option.hints['about']}{choices} |"


def table(rows: Iterable[str]) -> list[str]:
    """The table as one paragraph, or as none if it has no row."""
    body = "".join(f"{each}\n" for each in rows)
    return [f"| Setting | Meaning |\n|---|---|\n{body}"] if body else []


def capitalized(text: str) -> str:
    return text[0].upper() + text[1:]


def groups_of(command: str) -> dict[str, list[Option]]:
    """By title; the settings that are in no group come first, under ""."""
    groups: dict[str, list[Option]] = {"": []}
    for option in options_of(command_module(command).Options):
        groups.setdefault(option.group, []).append(option)
    return groups


def section(title: str, options: list[Option], kafka: set[str]) -> list[str]:
    """Kafka's settings for the survey's cluster are only named, since they mean the same there."""
    again = [each for each in options if row(each).replace("survey-", "").replace("SURVEY_", "") in kafka]
    note = f"These are as for [Kafka](#kafka): {', '.join(map(name, again))}.\n"
    return [f"### {capitalized(title)}\n", *table(row(o) for o in options if o not in again), *[note] * bool(again)]


def page() -> str:
    """A group that several commands share is described once, at the end, under the title that the first gives it."""
    commands = {command: groups_of(command) for command in COMMANDS}
    titles: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for groups in commands.values():
        for title in filter(None, groups):
            titles[tuple(map(row, groups[title]))].append(title)
    shared = {rows: first for rows, (first, *others) in titles.items() if others}
    kafka = {each for rows, title in shared.items() if title == "Kafka" for each in rows}

    parts = [INTRODUCTION]
    for command, groups in commands.items():
        own, links, sections = groups.pop(""), [], []
        for title, options in groups.items():
            if common := shared.get(tuple(map(row, options))):
                links.append(f"[{common}](#{common.lower().replace(' ', '-')})")
            else:
                sections += section(title, options, kafka)
        summary = f"{capitalized(COMMANDS[command])}." + f" Shared settings: {', '.join(links)}." * bool(links)
        parts += [f"## foldwatch {command}\n", f"{summary}\n", *table(map(row, own)), *sections]
    for rows, title in shared.items():
        parts += [f"## {capitalized(title)}\n", *table(rows)]
    return "\n".join(parts)


if __name__ == "__main__":
    (Path(__file__).parent / "reference" / "settings.md").write_text(page(), encoding="utf-8")
