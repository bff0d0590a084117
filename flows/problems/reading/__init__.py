"""Linear programs from MPS and CPLEX LP files. docs/reading.md lists what is accepted.

    reader.py                        `read`: chooses the format, and reports faults and warnings
    text.py                          decompresses and decodes the file
    lp_scanner.py, mps_scanner.py    cut the text into sections, and those into tokens or fields
    lp.py, mps.py                    parse these into a `FileModel`
    model.py                         that model, and the faults and numbers of both formats

Neither format has one standard. What the common solvers read alike is read the same way, with a
warning where it may be a slip. What they disagree on is refused.
"""

from .reader import read

__all__ = ["read"]
