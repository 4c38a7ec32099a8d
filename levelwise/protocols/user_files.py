"""Users' files are loaded under this name, where they shadow nothing of ours.

A process that `multiprocessing` spawns has its parent's `sys.path`, and imports a function by its module's name.
With that path as its own, this module is a package in which such a process finds the file again.
"""

import sys

__path__ = sys.path
