"""What the contacts do at one instant, in numbers: the impulses, and then the mode."""

from ._choosing import Heading as Heading
from ._deciding import (
    STOPPED as STOPPED,
    TOUCHING as TOUCHING,
    Deciding as Deciding,
    Decision as Decision,
)
from ._instant import Instant as Instant, Precision as Precision
