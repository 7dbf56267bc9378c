"""Empty base classes, one for each public class that has convenience methods.

`api.py`, the top layer, fills them when the package is imported. So every `Fit` has `project`, wherever it was made,
and yet `results` knows nothing of `management`. Type checkers read the methods where they are written.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from graywhale_spatial.api import (
        DiagnosisMethods,
        DiagnosticMethods,
        FitMethods,
        HypothesisMethods,
        ModelMethods,
        OutcomeMethods,
        ReproductionMethods,
    )
else:

    class HypothesisMethods: ...

    class ModelMethods: ...

    class FitMethods: ...

    class OutcomeMethods: ...

    class DiagnosticMethods: ...

    class DiagnosisMethods: ...

    class ReproductionMethods: ...


__all__ = [
    "DiagnosisMethods",
    "DiagnosticMethods",
    "FitMethods",
    "HypothesisMethods",
    "ModelMethods",
    "OutcomeMethods",
    "ReproductionMethods",
]
