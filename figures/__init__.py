"""What a person sees: plot layers, the paper's figures, the explorer and the command line.

`__init__.pyi` lists the names. They load on first use, so that `barrier-newton --help` does not
wait for JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
