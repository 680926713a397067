"""Foldwatch's library under the project's name: `import foldwatch` gives the same names as `import streamer`.

The build installs this file as `foldwatch/__init__.py`.
"""

from typing import TYPE_CHECKING

import streamer

if TYPE_CHECKING:
    from streamer import *  # noqa: F403
else:
    __all__, __dir__, __getattr__ = streamer.__all__, streamer.__dir__, streamer.__getattr__
