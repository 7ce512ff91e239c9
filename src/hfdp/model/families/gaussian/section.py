"""The layout of the Gaussian family's section, which only this folder may rely on.

=========  ==========================  =====================================
part       among moments               in a component
=========  ==========================  =====================================
vector     Σ s x                       the mean
matrix     Σ s x xᵀ                    the lower triangular U with Σ⁻¹ = UᵀU
weight     Σ s                         unused
credit     see `latent`                unused
=========  ==========================  =====================================

s is a row's precision weight, which is 1 except in a Student-t component. The matrix is a packed
triangle (see `hfdp._numerics`), or only a diagonal.
"""

from typing import NamedTuple

from hfdp._types import Floats

WEIGHT, CREDIT = -2, -1
"""Where the last two parts are. The vector starts at 0, and the matrix at d."""


class Parts(NamedTuple):
    """Views of the parts of some sections."""

    vector: Floats
    matrix: Floats
    weight: Floats
    credit: Floats


def section_length(d: int, matrix_length: int) -> int:
    return d + matrix_length + 2


def split_section(sections: Floats, d: int) -> Parts:
    """The parts of sections (..., length) of d features. Writing to them changes the sections."""
    return Parts(
        sections[..., :d], sections[..., d:WEIGHT], sections[..., WEIGHT], sections[..., CREDIT]
    )
