"""``gamma="auto"``: a concavity that suits the loss.

MCP bends by ``1 / gamma``, and only its ratio to the loss's curvature matters. The usual values
were chosen for least squares, whose curvature is 1. Against a flatter loss they threshold hard.
"""

from nonconvex_ag.engine import PENALTIES
from nonconvex_ag.families import Response
from nonconvex_ag.inputs import choice

_MARGIN = 1.0


def suited_gamma(penalty: str, response: Response) -> float | None:
    kind = PENALTIES[choice("penalty", penalty, PENALTIES)]
    if not hasattr(usual := kind(1.0), "gamma") or response.in_units_of_y:
        return None
    return float(usual.gamma) * max(1.0, _MARGIN / response.curvature())
