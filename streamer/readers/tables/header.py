"""What stands above a table's rows: the names of its columns, and keywords such as FITS's OBJECT."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from streamer.readers.tables.formula import Formula
from streamer.readers.tables.names import plain_name

TRUTH = {"true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}

_KEYWORD = re.compile(r"""([A-Za-z][\w .]{0,40}?)["']?\s*[=:]\s*("[^"]*"|'[^']*'|[^,]*)""")


def keywords_in(comments: Iterable[str]) -> dict[str, str]:
    """The pairs in comments such as `#TYPE=EXTENDED` or `# "ra_deg":150.1,"dec_deg":-20.2`. The first holds."""
    pairs = [pair for line in comments for pair in _KEYWORD.findall(line[:1000])]
    return {name: value.strip("\"' ") for name, value in reversed(pairs)}


class TableHeader:
    def __init__(self, names: Sequence[str] = (), keywords: Mapping[str, Any] | None = None) -> None:
        self.names = [name.strip() for name in names]
        self.plain = [plain_name(name) for name in names]
        self.keywords = {plain_name(str(name)): str(value).strip() for name, value in (keywords or {}).items()}

    def over(self, names: Sequence[str]) -> "TableHeader":
        """The same keywords over other columns."""
        header = TableHeader(names)
        header.keywords = self.keywords
        return header

    def position(self, name: str) -> int | None:
        """Where a column is, by its exact name (rmag is not Rmag), else by its plain one. MAG_* is a prefix."""
        if name in self.names:
            return self.names.index(name)
        plain = plain_name(name)
        if name.endswith("*"):
            return next((at for at, own in enumerate(self.plain) if own.startswith(plain)), None)
        return self.plain.index(plain) if plain and plain in self.plain else None

    def keyword(self, name: str, as_text: bool) -> str | float:
        """A keyword's text, or the number that it begins with: 1 for true, 0 for false, NaN for none."""
        text = self.keywords.get(plain_name(name), "")
        if as_text:
            return text
        number = re.match(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?(?![\d.:])", text)
        return float(number[0]) if number else TRUTH.get(text.lower(), math.nan)

    def has_keywords(self, formula: Formula) -> bool:
        return all(plain_name(name) in self.keywords for name in formula.names)

    def can_evaluate(self, formula: Formula) -> bool:
        return all(self.position(name) is not None or plain_name(name) in self.keywords for name in formula.names)
