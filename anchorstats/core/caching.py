"""`functools.cached_property`, without the lock that it has before Python 3.12.

That lock is shared by all instances, so it makes a worker's threads take turns, and it costs a
small fit a twentieth of its time.
"""

import functools
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value
