"""The constants that were chosen on measured data, by `python -m benchmarks.estimator_tuning`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Each is a standard deviation, unless its name says otherwise. docs/soc-estimator.md explains them all."""

    # The sensor and the cell's age
    offset: float = 0.025  # C
    capacity: float = 0.16
    polarisation_growth: float = 0.34
    series_share: float = 1.3  # the growth of r0 that comes with that of the polarisation
    lead_share: float = 0.29  # likewise, of the diffusion lead
    series_growth: float = 0.08  # besides
    young_odds: float = 4.3  # that the polarisation is still that of the cell file
    new_odds: float = 0.8  # that the capacity then is too

    # Errors of the model's voltage that are tracked
    polarisation_error: float = 0.27
    polarisation_seconds: float = 130.0
    lead_error_share: float = 0.31
    bias: float = 0.75  # of the cell's residual
    bias_per_fade: float = 0.01  # of the voltage
    bias_per_growth: float = 0.014
    bias_charge: float = 1.8  # the SOC over which it is forgotten
    ripple: float = 0.4
    ripple_per_growth: float = 0.0023
    ripple_charge: float = 0.073

    # Errors that are taken as noise
    drop: float = 0.4  # of r0 times the current
    jump: float = 0.8  # of r0 times its step since the last sample
    untried: float = 0.27  # of the polarisation, under a load far beyond the fit's
    noise_per_growth: float = 0.099  # of the polarisation
    rest_seconds: float = 100.0  # for which such an error lasts at rest
    load_seconds: float = 170.0  # and how much longer under load

    # The past of a cell at the start, in C
    usual_load: float = 0.35
    present_share: float = 0.085  # of the first reading
    present_seconds: float = 26.0  # for which that reading has lasted
    rested_spread: float = 0.09
    load_spread: float = 0.13
    charge_spread: float = 0.91
    steady_share: float = 0.7  # of a steady charging current
    steady_spread: float = 0.4
    recent_spread: float = 3.3  # of the load in the last minute, over that of the earlier load

    # The OCV curve
    plausible_sigmas: float = 1.3
    chord_sigmas: float = 0.53
    flat_slope: float = 0.016  # dOCV/dSOC over the voltage, up to which the curve says nothing under load
    full_slope: float = 0.017  # and how much steeper it must be to count in full

    # From the filter's own figure to `soc_std`
    std_scale: float = 0.58
    least_std: float = 0.004
    std_per_growth: float = 0.03
