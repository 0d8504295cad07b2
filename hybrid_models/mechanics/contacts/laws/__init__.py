"""Contacts as declared, their names and equations, and the forces of each pattern."""

from ._contact import Contact as Contact, check_coefficients as check_coefficients
from ._equations import (
    Declared as Declared,
    Equations as Equations,
    mechanism_formulas as mechanism_formulas,
)
from ._law import Law as Law, NumericLaw as NumericLaw
from ._layout import (
    BACKWARD as BACKWARD,
    CLOSED as CLOSED,
    FORWARD as FORWARD,
    OPEN as OPEN,
    SLIDING as SLIDING,
    SLIPPING as SLIPPING,
    STRAINED as STRAINED,
    STUCK as STUCK,
    Grip as Grip,
    Part as Part,
    Pattern as Pattern,
    Status as Status,
    as_part as as_part,
    changed as changed,
    closed as closed,
)
from ._names import (
    AT_EDGE as AT_EDGE,
    BY_FORCE as BY_FORCE,
    Act as Act,
    Cause as Cause,
    Change as Change,
    Names as Names,
    causes as causes,
    usual_change as usual_change,
)
from ._ranks import Ranks as Ranks
from ._sharing import safest_share as safest_share, sharing_formula as sharing_formula
from ._sliding import sliding_formula as sliding_formula
