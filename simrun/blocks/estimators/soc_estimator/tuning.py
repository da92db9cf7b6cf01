"""The constants that were chosen on measured data, by `python -m benchmarks.estimator_tuning`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Each is a standard deviation, unless its name says otherwise. docs/soc-estimator.md explains them all."""

    # The sensor and the cell's age
    offset: float = 0.022  # C
    capacity: float = 0.15
    polarisation_growth: float = 0.32
    series_share: float = 1.2  # the growth of r0 that comes with that of the polarisation
    lead_share: float = 0.25  # likewise, of the diffusion lead
    series_growth: float = 0.08  # besides
    young_odds: float = 5.0  # that the polarisation is still that of the cell file
    new_odds: float = 0.9  # that the capacity then is too

    # Errors of the model's voltage that are tracked
    polarisation_error: float = 0.15
    polarisation_seconds: float = 300.0
    lead_error_share: float = 0.32
    bias: float = 0.81  # of the cell's residual
    bias_per_fade: float = 0.0068  # of the voltage
    bias_per_growth: float = 0.016
    bias_charge: float = 1.6  # the SOC over which it is forgotten
    ripple: float = 0.53
    ripple_per_growth: float = 0.002
    ripple_charge: float = 0.075

    # Errors that are taken as noise
    drop: float = 0.4  # of r0 times the current
    jump: float = 0.8  # of r0 times its step since the last sample
    untried: float = 0.18  # of the polarisation, under a load far beyond the fit's
    noise_per_growth: float = 0.16  # of the polarisation
    rest_seconds: float = 70.0  # for which such an error lasts at rest
    load_seconds: float = 150.0  # and how much longer under load

    # The past of a cell at the start, in C
    usual_load: float = 0.28
    present_share: float = 0.14  # of the first reading
    present_seconds: float = 21.0  # for which that reading has lasted
    rested_spread: float = 0.12
    load_spread: float = 0.18
    charge_spread: float = 1.1
    steady_share: float = 0.41  # of a steady charging current
    steady_spread: float = 0.42
    recent_spread: float = 3.0  # of the load in the last minute, over that of the earlier load

    # The OCV curve
    plausible_sigmas: float = 1.4
    chord_sigmas: float = 0.75
    flat_slope: float = 0.016  # dOCV/dSOC over the voltage, up to which the curve says nothing under load
    full_slope: float = 0.015  # and how much steeper it must be to count in full

    # From the filter's own figure to `soc_std`
    std_scale: float = 0.5
    least_std: float = 0.003
    std_per_growth: float = 0.044
