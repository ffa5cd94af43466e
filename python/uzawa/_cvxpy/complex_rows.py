"""Takes the rounding out of the two real rows that a complex equality becomes."""

from typing import Final

from .assemble import Assembly
from .forms import Form

IMAGINARY_IDS: Final = "_uzawa_imaginary_ids"
"""An attribute of a problem: for the id of each real part, that of the imaginary one."""

_ROUNDING: Final = 1e-13


def drop_rounding(assembly: Assembly) -> None:
    """A product that is real on paper leaves an imaginary row of 1e-16, which may forbid any point.

    So a part of a coefficient is 0 if it is only rounding beside the other part.
    """
    pairs: dict[int, int] = {}
    for piece in assembly.pieces:
        pairs |= getattr(piece.source.problem, IMAGINARY_IDS, {})
    forms = {
        (row.origin.stated.constraint.id, row.origin.index): row.function.linear
        for row in (assembly.program.rows if pairs else [])
        if row.origin.stated is not None and row.is_equality
    }
    for (key, index), real in forms.items():
        if key in pairs and (imaginary := forms.get((pairs[key], index))) is not None:
            _drop(imaginary, real)
            _drop(real, imaginary)


def _drop(form: Form, other: Form) -> None:
    for column in form.keys() & other.keys():
        form[column] = {
            index: weight
            for index, weight in form[column].items()
            if abs(weight) >= _ROUNDING * abs(other[column].get(index, 0.0))
        }
        if not form[column]:
            del form[column]
