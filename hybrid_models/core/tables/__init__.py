"""CasADi's interpolants and splines: what is in them, and forms whose derivatives are right."""

from ._differentiable import (
    differentiable as differentiable,
    is_differentiable as is_differentiable,
    plain_table as plain_table,
    takes_data as takes_data,
)
from ._reading import (
    Axis as Axis,
    Table as Table,
    grid_sizes as grid_sizes,
    linear_table as linear_table,
    read_table as read_table,
)
from ._slopes import cell_numbers as cell_numbers, looked_up as looked_up, slopes as slopes
