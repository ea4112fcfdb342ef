"""The PLL that makes a board's clock: a Verilog module `pll`, and the frequency that it gives."""

import re
from dataclasses import dataclass
from itertools import product

from ..core import InputError, ToolError
from ..synth.tools import run_tool
from .protocol import BAUD

# The ECP5's limits, in MHz. ecppll lets the phase detector run far below its own, so the dividers
# are chosen here.
PHASE_DETECTOR = (10, 400)
VCO = (400, 800)
_MOST_DIVIDER = 128
_BAUD_ERROR = 0.02  # Ten bits must not drift by anything near half of one.


@dataclass(frozen=True)
class Pll:
    verilog: str
    mhz: float
    ports: tuple[str, str]  # The input clock and the output clock. The third is `locked`.


@dataclass(frozen=True)
class Dividers:
    """An ECP5's. The loop closes through CLKOP, and the clock leaves through CLKOS."""

    oscillator: float
    reference: int
    feedback: int
    output: int

    @property
    def phase_detector(self) -> float:
        return self.oscillator / self.reference

    @property
    def vco(self) -> float:
        return self.phase_detector * self.feedback

    @property
    def mhz(self) -> float:
        return self.vco / self.output


def suits_the_uart(mhz: float) -> bool:
    return abs(round(mhz * 1e6 / BAUD) * BAUD / (mhz * 1e6) - 1) <= _BAUD_ERROR


def ecp5_dividers(oscillator: float, mhz: float) -> Dividers:
    """The legal setting nearest to `mhz`; of equals, one with its VCO near the middle."""
    legal = []
    references = range(1, int(oscillator // PHASE_DETECTOR[0]) + 1)
    for reference, feedback in product(references, range(1, _MOST_DIVIDER + 1)):
        if VCO[0] <= (vco := oscillator / reference * feedback) <= VCO[1]:
            outputs = (int(vco // mhz), int(vco // mhz) + 1)
            legal += [Dividers(oscillator, reference, feedback, n) for n in outputs]
    return min(
        (each for each in legal if suits_the_uart(each.mhz)),
        key=lambda d: (round(abs(d.mhz - mhz), 6), d.reference, abs(d.vco - sum(VCO) / 2)),
    )


def _ecp5(oscillator: float, mhz: int) -> Pll:
    found = ecp5_dividers(oscillator, mhz)
    verilog = f"""\
// {oscillator:g} MHz / {found.reference} * {found.feedback} / {found.output} = {found.mhz:g} MHz
module pll (input reference, output clock, output locked);
  wire feedback;
  (* ICP_CURRENT = "12", LPF_RESISTOR = "8", MFG_ENABLE_FILTEROPAMP = "1", MFG_GMCREF_SEL = "2" *)
  EHXPLLL #(
    .CLKI_DIV({found.reference}), .CLKFB_DIV(1), .FEEDBK_PATH("CLKOP"),
    .CLKOP_ENABLE("ENABLED"), .CLKOP_DIV({found.feedback}), .CLKOP_CPHASE({found.feedback - 1}),
    .CLKOS_ENABLE("ENABLED"), .CLKOS_DIV({found.output}), .CLKOS_CPHASE({found.output - 1})
  ) primitive_ (
    .CLKI(reference), .CLKOP(feedback), .CLKFB(feedback), .CLKOS(clock), .LOCK(locked),
    .RST(1'b0), .STDBY(1'b0), .PLLWAKESYNC(1'b0), .ENCLKOP(1'b0), .PHASESEL0(1'b0),
    .PHASESEL1(1'b0), .PHASEDIR(1'b1), .PHASESTEP(1'b1), .PHASELOADREG(1'b1)
  );
endmodule
"""
    return Pll(verilog, found.mhz, ("reference", "clock"))


def _ice40(oscillator: float, mhz: int) -> Pll:
    """icepll keeps to the part's limits."""
    folder = run_tool(f"icepll -p -m -i {oscillator:g} -o {mhz} -f pll.v", {})
    log = folder / "icepll.log"
    if not (achieved := re.search(r"([\d.]+) MHz \(achieved\)", log.read_text("utf-8"))):
        raise ToolError(f"the PLL's frequency is missing from {log}")
    if not suits_the_uart(clock := float(achieved[1])):
        raise InputError(
            f"the PLL gives {clock:g} MHz, too far from a multiple of the baud rate. "
            "Choose another --mhz."
        )
    return Pll((folder / "pll.v").read_text("utf-8"), clock, ("clock_in", "clock_out"))


def make_pll(family: str, oscillator: float, mhz: int) -> Pll:
    return {"ecp5": _ecp5, "ice40": _ice40}[family](oscillator, mhz)
