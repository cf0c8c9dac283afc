"""Online false-discovery-rate control.

>>> import fdrstream
>>> lord = fdrstream.procedure("lord", alpha=0.05)
>>> [lord.test(p).discovery for p in (0.001, 0.3, 0.02)]
[True, False, False]

The names in `__all__` are the whole public Python interface.
"""

from fdrstream.procedures import Procedure, Verdict, procedure, procedure_names, restore

__all__ = ["Procedure", "Verdict", "procedure", "procedure_names", "restore"]
