"""The quick model of `spikeloom energy`, held against the gates and fitted to them."""

import numpy as np
from numpy.typing import NDArray

from spikeloom.synth.energy import EVENTS, Technology

from ..fitting import positive_fit
from .designs import VARIED
from .measuring import recorded

_HEAD = """\
# IHP's 130 nm cells and SRAM macros at 1.2 V, placed, with clock gating, from `make silicon`.
# The constants are fitted together, so one of 0 means only that the others explain the energy.
name = "IHP 130 nm, fitted to the gates"

[scale]
value = 1
source = "The constants need none."
"""
_SOURCE = f"Fitted to `spikeloom power` on {len(VARIED)} designs."


def _terms() -> NDArray[np.float64]:
    """Each design's events, for each picojoule that its gates spend."""
    figures = [recorded()[design] for design in VARIED]
    return np.array([[x["events"][y] / (1000 * x["nanojoules"]) for y in EVENTS] for x in figures])


def errors_of(technology: Technology) -> NDArray[np.float64]:
    """Another process's constants, with the one scale that suits these designs best."""
    shares = _terms() @ [technology.picojoules.get(event, 0) for event in EVENTS]
    return np.asarray(shares * positive_fit(shares[:, None]) - 1)


def held_out_errors() -> NDArray[np.float64]:
    """Each design's relative error, by constants that are fitted to all the others."""
    terms = _terms()
    return np.array([x @ positive_fit(np.delete(terms, n, 0)) - 1 for n, x in enumerate(terms)])


def profile() -> str:
    """The technology file."""
    constants = zip(EVENTS.values(), positive_fit(_terms()), strict=True)
    return _HEAD + "".join(
        f'\n[{key}]\nvalue = {x:.4g}\nsource = "{_SOURCE}"\n' for key, x in constants
    )
