"""Interval arithmetic over a CasADi expression graph, itself written as CasADi expressions.

Sampling a guard can step over a thin wall or a narrow bump. Bounds that hold over a whole step
cannot. They bound the expression as the machine computes it: a value may be infinite or NaN.
"""

from ._enclose import enclose as enclose, is_sampled as is_sampled
from ._enclosure import Enclosure as Enclosure, unpacked as unpacked
from ._interval import Interval as Interval
from ._span import Span as Span, derivative as derivative, horner as horner
