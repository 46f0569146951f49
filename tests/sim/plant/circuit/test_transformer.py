import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import parse_scenario

OMEGA = 2 * np.pi * 60
T_S = np.arange(5000) * 20e-6


def currents_pu(ct, *events):
    """Terminal 1's phase a, before the CT and after it."""
    circuit = Circuit(
        parse_scenario({"circuit": {}, "terminal": [{"ct": ct}, {}], "event": events})
    )
    return next(circuit.waveforms(0, T_S[-1])).amps[0, 0] / 1200, circuit(T_S)[0, 0]


@pytest.mark.parametrize("remanence", [0.6, -0.6])
@pytest.mark.parametrize("burden_ohm", [[2, 0], [1, 1.7]])
def test_saturation_follows_the_psrc_equations(remanence, burden_ohm):
    ct = {"class_volts": 200, "burden_ohm": burden_ohm, "remanence": remanence}
    opening = {"kind": "breaker", "at_s": 0, "closed": False}
    closing = {"kind": "breaker", "at_s": 0.002, "closed": True, "inception_deg": 0}
    fault = {"kind": "fault", "at_s": 0, "location": 0.05}
    primary, secondary = currents_pu(ct, opening, closing, fault)

    sine = np.sin(np.linspace(0, np.pi, 1000, endpoint=False))
    scale = 10 / np.sqrt(np.mean(sine**40)) / (np.sqrt(2) * 200 / OMEGA) ** 20
    ohms, henries = burden_ohm[0] + 0.5, burden_ohm[1] / OMEGA
    amps, slopes = 5 * primary, np.gradient(5 * primary, T_S)

    def volts(t_s, flux):
        exciting = scale * flux**19 * abs(flux)
        driving = ohms * (np.interp(t_s, T_S, amps) - exciting)
        driving += henries * np.interp(t_s, T_S, slopes)
        return driving / (1 + henries * 20 * scale * abs(flux) ** 19)

    start = [remanence * np.sqrt(2) * 200 / OMEGA]
    [flux] = solve_ivp(volts, (0, T_S[-1]), start, "LSODA", T_S, max_step=1e-4, rtol=1e-6).y
    right = (amps - scale * flux**19 * abs(flux)) / 5
    assert abs(right - primary).max() > 5
    assert np.std(secondary - right) < 0.01 * np.std(primary)


@pytest.mark.parametrize("degrees", [-3, 3])
def test_ratio_and_errors(degrees):
    ct = {"primary_amps": 600, "ratio_error": -0.02, "phase_error_deg": degrees}
    primary, secondary = (wave @ np.exp(-1j * OMEGA * T_S) for wave in currents_pu(ct))
    assert secondary / primary == pytest.approx(2 * 0.98 * np.exp(1j * np.radians(degrees)))


def test_a_ct_that_load_saturates_does_so_from_the_start():
    primary, secondary = currents_pu({"class_volts": 10, "burden_ohm": [4, 0]})
    assert abs(primary - secondary).max() > 1
