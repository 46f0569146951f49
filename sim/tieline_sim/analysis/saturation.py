"""CTs that saturated, and what their primary currents were.

A core draws current only near the extremes of its flux, and the flux is the integral of the
secondary current. So a wave is saturated if adding such a current makes it a sine with an offset.
"""

from itertools import product

import numpy as np
from scipy.optimize import minimize

from ..recordings.recording import Floats
from .phasors import CYCLE, offsets, smoother, waves

#: The exciting current grows e-fold over these shares of the flux's swing.
_KNEES = (0.015, 0.04, 0.1)
#: X/R of the burden.
_BURDENS = (0.0, 0.15, 0.3)
#: Ringing is averaged out over so many samples.
_SMOOTHED = CYCLE // 8
#: A CT has saturated if it lost this share of the peak, and that explains most of the distortion.
_LEAST_LOSS, _MOST_LEFT = 0.1, 0.4
#: Less distortion than this is not looked into.
_LEAST_DISTORTION = 0.01


def exciting_pu(current_pu: Floats) -> Floats | None:
    """What a saturated core took from these samples of a fault. None if it did not saturate."""
    count = len(current_pu)
    smooth, sine = smoother(count, _SMOOTHED), waves(count)
    growing = sine * np.linspace(-1, 1, count)[:, None]
    shapes = np.column_stack([sine, offsets(count)[:, 1:]])

    def beyond(columns: Floats) -> Floats:
        """What takes samples to the part of them that these columns do not explain."""
        basis, _ = np.linalg.qr(smooth @ columns)
        return smooth - basis @ (basis.T @ smooth)

    distorted = beyond(shapes)
    distortion = distorted @ current_pu
    # A fault that grows, or an arc that lengthens, is no distortion of the CT's.
    unexplained = np.linalg.norm(beyond(np.hstack([shapes, growing])) @ current_pu)
    if not unexplained > _LEAST_DISTORTION * np.linalg.norm(smooth @ current_pu):
        return None
    integral = (np.cumsum(current_pu) - current_pu / 2) * 2 * np.pi / CYCLE

    def core(shape: Floats) -> tuple[float, Floats]:
        flux = integral + np.clip(shape[1], 0, 1) * current_pu
        share = (flux - flux.min()) / np.ptp(flux)
        knee = np.clip(np.exp(shape[0]), 0.005, 0.2)
        pulses = np.column_stack([np.exp((share - 1) / knee), -np.exp(-share / knee)])
        sizes = np.maximum(np.linalg.lstsq(distorted @ pulses, -distortion)[0], 0)
        return float(np.linalg.norm(distortion + distorted @ pulses @ sizes)), pulses @ sizes

    start = min(map(np.array, product(np.log(_KNEES), _BURDENS)), key=lambda x: core(x)[0])
    if core(start)[0] > 2 * _MOST_LEFT * unexplained:
        return None
    simplex = start + np.array([[0, 0], [0.5, 0], [0, 0.08]])
    options = {"initial_simplex": simplex, "maxfev": 40}
    left, lost_pu = core(
        minimize(lambda x: core(x)[0], start, method="Nelder-Mead", options=options).x
    )
    saturated = np.abs(lost_pu).max() > _LEAST_LOSS * np.abs(current_pu).max()
    return lost_pu if saturated and left < _MOST_LEFT * unexplained else None
