"""Named preprocessing: one preset per paradigm, and one per paper."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Preset:
    """Defaults for the options of `spdsk.datasets.load` with the same names."""

    paradigm: Literal["motor-imagery", "erp", "ssvep"]
    window: tuple[float, float]
    band: tuple[float, float]
    reference: str | None = None
    resample: float | None = None


PRESETS = {
    "motor-imagery": Preset("motor-imagery", (0.5, 3.5), (8, 30)),
    "erp": Preset("erp", (0.0, 0.8), (1, 30)),
    "ssvep": Preset("ssvep", (0.5, 3.5), (4, 45)),
    # The bands of MOABB's paradigms. A code evokes responses, and a state changes rhythms.
    "c-vep": Preset("erp", (0.0, 0.3), (1, 45)),
    "resting-state": Preset("motor-imagery", (0.0, 2.0), (1, 35)),
    # Appendix A. It prints no band, so this is the usual one.
    "congruence-networks": Preset("motor-imagery", (0.5, 3.5), (8, 30)),
    # Table 1 and appendix B.2: samples 124 to 562 at 250 Hz.
    "token-transformer": Preset("motor-imagery", (0.496, 2.248), (4, 40), resample=250),
    # Section VII. It cuts these 3 s into three epochs; here a trial stays whole.
    "stiefel-graph": Preset("motor-imagery", (0.0, 3.0), (5, 45), "average", 250),
    # Section 4. Its appendix says 8-30 Hz instead.
    "repspd": Preset("motor-imagery", (0.5, 4.0), (4, 38), resample=200),
}
