"""Linear algebra for large sparse matrices on a grid.

The grid's states are in C order. Those that agree on its leading axes form a block, which is called a level.
"""

from volconv_gym._linalg._exponential import Exponential
from volconv_gym._linalg._lattice import Lattice, slow_axes
from volconv_gym._linalg._linear import LinearSolver
from volconv_gym._linalg._stencil import ROUNDING, Stencil, blocks, strides_of, threads_for
from volconv_gym._linalg._tiles import Tiled
from volconv_gym._linalg._values import States, Values
