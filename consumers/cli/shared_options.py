"""The options that several commands have alike."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamer.errors import FoldwatchError
from streamer.readers.options import ReadOptions
from streamer.settings import setting
from streamer.vocabulary import CATEGORIES, Category, Phenomenon, Reason

TABLES = ".csv, .parquet, .jsonl, .fits, .vot or .ecsv"


@dataclass(frozen=True, kw_only=True)
class Files:
    paths: tuple[Path, ...] = setting((), "files or folders of curves", metavar="PATH", positional=True, required=True)
    known: Path | None = setting(
        None, "a table of types, such as VSX's, by id or position; what they say is marked as known", metavar="CATALOG"
    )
    reading: ReadOptions = setting(ReadOptions(), "files")

    def inputs(self, *more: Path | None) -> list[Path]:
        return [path for path in (*self.paths, self.reading.catalog, self.known, *more) if path]

    def check_outputs(self, verdicts: Path | None, **outputs: Path | None) -> None:
        """`outputs` are by the names of their flags."""
        taken = {path.resolve(): "is to be read" for path in self.inputs(verdicts)}
        for flag, path in outputs.items():
            if path and taken.setdefault(path.resolve(), f"--{flag} writes") != f"--{flag} writes":
                raise FoldwatchError(f"--{flag} would overwrite {path}, which {taken[path.resolve()]}")


@dataclass(frozen=True, kw_only=True)
class Filters:
    reason: tuple[Reason, ...] = setting((), "only these reasons", aliases=("--diagnosis",))
    phenomenon: tuple[Phenomenon, ...] = setting((), "only these phenomena", metavar="NAME")
    category: tuple[Category, ...] = setting((), "only these categories")
    hide_known: bool = setting(False, "leave out stars whose subtype or catalog already says so")

    def passes(self, reason: str | None, phenomenon: str | None, known: bool | None, **_: Any) -> bool:
        """Of a star's leading finding, if it has one."""
        tests = (reason, self.reason), (phenomenon, self.phenomenon), (CATEGORIES.get(reason or ""), self.category)
        return not (self.hide_known and known) and all(not wanted or value in wanted for value, wanted in tests)
