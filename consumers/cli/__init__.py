"""The `foldwatch` command. It imports only the command that was asked for, so that help is instant."""

import argparse
import difflib
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from consumers.cli.encoding import spell_out_unprintable
from consumers.cli.logs import log_to_stderr
from consumers.cli.options import Parser, add_flags, options_of, read_config, resolve
from streamer.errors import FoldwatchError
from streamer.text import printable

_GROUPS = {
    "For files, with no broker": {
        "explain": "say what one star shows, with figures fit to publish",
        "scan": "rank the stars in files",
        "replay": "find the events in files",
        "inspect": "show how files are understood, and which points are dropped",
    },
    "To run the service": {
        "demo": "stream stars through a local Kafka and show the alerts",
        "broker": "run a local Apache Kafka on loopback",
        "run": "the service: score curves and publish alerts",
        "feed": "publish the curves in files to the curves topic",
        "fold": "turn ZTF or Rubin alerts into curves",
        "search": "find the periods and classes that the stars of a stream lack",
        "notify": "send new entries and events to chats, mailboxes and webhooks",
    },
    "To follow and review its results": {
        "shortlist": "subscribe to the shortlist: the stars that deserve a look, and why",
        "events": "subscribe to events: stars that have just changed",
        "alerts": "subscribe to alerts",
        "verdicts": "give and list verdicts, and accept a period or a class",
        "export": "write the service's current ranking",
    },
    "To look after it": {
        "status": "show workers, lag and populations, and what needs attention",
        "delete": "delete stars from the service",
        "backup": "copy a worker's store, also while it runs",
        "restore": "make a state folder from a backup",
        "reprocess": "process the stored points again with other settings",
    },
}
COMMANDS = {name: summary for group in _GROUPS.values() for name, summary in group.items()}

_OBJECTS_A_COLLECTION = 50_000


def command_module(name: str) -> ModuleType:
    return importlib.import_module(f"consumers.cli.commands.{name}")


def main(argv: Sequence[str] | None = None) -> int:
    # Our matrices are small, and our own threads fill the cores. OpenBLAS's would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports, the compiler and every batch make objects by the thousand, and each full collection walks all of them.
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    spell_out_unprintable()
    arguments = list(sys.argv[1:] if argv is None else argv)
    name = _overview().parse_args(arguments[:1] or ["--help"]).command
    command = command_module(name)
    parser = Parser(f"foldwatch {name}", description=command.__doc__, allow_abbrev=False)
    add_flags(parser, command.Options)
    flags = vars(parser.parse_intermixed_args(arguments[1:]))
    log_to_stderr()
    try:
        options = resolve(command.Options, flags, _config_for(name, flags["config"]))
        spell_out_unprintable(json=getattr(options, "json", False))
        command.main(options)
    except BrokenPipeError:  # the reader, `head` say, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (FoldwatchError, OSError) as error:
        print(f"foldwatch {name}: {printable(str(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"foldwatch {version('foldwatch')}")
        parser.exit()


def _overview() -> argparse.ArgumentParser:
    lines = ["Finds the odd ones among periodic variable stars."]
    for title, group in _GROUPS.items():
        lines += ["", f"{title}:", *(f"  {name:<11}{summary}" for name, summary in group.items())]
    parser = Parser(
        "foldwatch",
        usage="foldwatch [-h] [--version] COMMAND ...",
        description="\n".join(lines),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="`foldwatch COMMAND --help` lists a command's settings. New here? Try `foldwatch demo`.",
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    parser.add_argument("command", metavar="COMMAND", choices=COMMANDS, help=argparse.SUPPRESS)
    return parser


def _config_for(name: str, path: str | None) -> dict[str, Any]:
    """The file's top-level keys, under those of the command's own table. A misspelt key is refused, not ignored."""
    config = read_config(path)
    if not config:
        return {}
    known = {command: {option.name for option in options_of(command_module(command).Options)} for command in COMMANDS}
    tables = {key: config.pop(key) for key in COMMANDS if isinstance(config.get(key), dict)}
    _check_keys(config, set().union(*known.values()))
    for command, table in tables.items():
        _check_keys(table, known[command])
    return config | tables.get(name, {})


def _check_keys(table: dict[str, Any], known: set[str]) -> None:
    for key in table.keys() - known:
        hint = "".join(f"; did you mean {near}?" for near in difflib.get_close_matches(key, known, n=1))
        raise FoldwatchError(f"the settings file has an unknown key {key!r}{hint}")
