"""Print which of the requirements given as arguments this Python does not meet.

It runs before anything is known of the Python, so it needs no other package.
"""

import platform
import sys
from importlib import metadata


def is_met(text: str) -> bool:
    try:
        # statsmodels needs packaging, so without that an install is due in any case.
        from packaging.requirements import Requirement

        need = Requirement(text)
        if need.marker and not need.marker.evaluate():
            return True
        found = platform.python_version() if need.name == "python" else metadata.version(need.name)
    except ImportError:
        name, _, least = text.partition(">=")
        return name == "python" and sys.version_info >= tuple(map(int, least.split(".")))
    return need.specifier.contains(found, prereleases=True)


if __name__ == "__main__":
    for requirement in sys.argv[1:]:
        if not is_met(requirement):
            print(requirement)
