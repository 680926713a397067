"""Writes docs/reference/settings.md from the commands' own declarations: `python -m docs.settings`."""

from collections import defaultdict
from pathlib import Path

from consumers.cli import COMMANDS, command_module
from consumers.cli.options import Option, options_of

INTRODUCTION = """# Settings

This page is an index of every setting. `foldwatch COMMAND --help` gives the meaning, values and default of each.

A setting comes from its flag, else from a `FOLDWATCH_*` variable, else from a TOML file: `--config FILE`,
`FOLDWATCH_CONFIG`, or `foldwatch.toml` in the current folder. So `--flag-fraction` is also `FOLDWATCH_FLAG_FRACTION`
and `flag_fraction`. To give a list, repeat the flag or separate the items with commas. In the file, a table named after
a command applies to that command alone, and an unknown key is an error.

```toml
bootstrap = "kafka-1:9092,kafka-2:9092"
flag_fraction = 0.01

[run]
state = "state"
```

A switch that is on by default is listed in the form that turns it off, such as `--no-shortlist`. Its variable and its
key have no such prefix: the file would say `shortlist = false`.
"""
SECRETS = """## Secrets

Secrets have no flag, since other users can read a command line. The key below is that of `--tls-key`. `SURVEY` marks
the cluster from which `fold` reads alerts.

"""


def name(option: Option) -> str:
    hints = option.hints
    if hints.get("secret"):
        return f"`{option.variable}`"
    flag = option.flag.replace("--", "--no-", 1) if option.default is True else option.flag
    first = hints["metavar"] if hints.get("positional") else flag
    return " or ".join(f"`{each}`" for each in (first, *hints.get("aliases", ())))


def capitalized(text: str) -> str:
    return text[0].upper() + text[1:]


def groups_of(command: str) -> list[tuple[str, tuple[str, ...]]]:
    """Each group's title and the names of its settings. Those that are in no group come first, under ""."""
    groups: dict[str, list[str]] = {"": []}
    for option in options_of(command_module(command).Options):
        groups.setdefault(option.group, []).append(name(option))
    return [(title, tuple(names)) for title, names in groups.items()]


def secrets() -> str:
    """`--help` cannot describe these, since they have no flag."""
    options = (option for command in COMMANDS for option in options_of(command_module(command).Options))
    rows = (f"| {name(each)} | {each.hints['about']} |\n" for each in options if each.hints.get("secret"))
    return "| Variable | Meaning |\n|---|---|\n" + "".join(dict.fromkeys(rows))


def page() -> str:
    """A group that several commands share is listed once, at the end, under the title that the first gives it."""
    commands = {command: groups_of(command) for command in COMMANDS}
    titles: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for _, *groups in commands.values():
        for title, names in groups:
            titles[names].append(title)
    shared = {names: first for names, (first, *others) in titles.items() if others}

    rows = []
    for command, groups in commands.items():
        own = [each for _, names in groups if names not in shared for each in names]
        common = [shared[names] for _, names in groups if names in shared]
        links = [f"[{title}](#{title.lower().replace(' ', '-')})" for title in common]
        rows.append(f"| `{command}` | {', '.join(own)} | {', '.join(links)} |\n")
    table = "| Command | Its own settings | Shared settings |\n|---|---|---|\n" + "".join(rows)
    sections = (f"## {capitalized(title)}\n\n{', '.join(names)}\n" for names, title in shared.items())
    return "\n".join((INTRODUCTION, "## Commands\n", table, *sections, SECRETS + secrets()))


if __name__ == "__main__":
    (Path(__file__).parent / "reference" / "settings.md").write_text(page(), encoding="utf-8")
