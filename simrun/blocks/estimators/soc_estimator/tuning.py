"""The constants that were chosen on measured data, with the help of `python -m benchmarks.estimator_tuning`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Each is a standard deviation, unless its name says otherwise. docs/soc-estimator.md has the equations."""

    # The sensor and the cell's age
    offset: float = 0.018  # C
    capacity: float = 0.14  # of the fade: the default of `capacity_std`
    polarisation_growth: float = 0.26
    series_share: float = 1.2  # the growth of r0 that comes with that of the polarisation
    lead_share: float = 0.08  # likewise, of the diffusion lead
    series_growth: float = 0.08  # besides
    young_odds: float = 10.0  # that the polarisation is still that of the cell file
    new_odds: float = 0.8  # that the capacity then is too

    # Errors of the model's voltage that are tracked
    polarisation_error: float = 0.18
    polarisation_seconds: float = 280.0
    lead_error_share: float = 0.44  # of that error, which also applies to the diffusion lead
    bias: float = 0.6  # of the cell's residual
    bias_per_fade: float = 0.0059  # of the voltage
    bias_per_growth: float = 0.016
    bias_charge: float = 1.9  # the SOC over which it is forgotten
    ripple: float = 0.61
    ripple_per_growth: float = 0.0019
    ripple_charge: float = 0.056

    # Errors that are taken as noise
    drop: float = 0.4  # of r0 times the current
    jump: float = 0.8  # of r0 times its step since the last sample: two sensors are not read at one instant
    untried: float = 0.3  # of the polarisation, under a load far beyond the fit's
    noise_per_growth: float = 0.45  # of the polarisation
    rest_seconds: float = 40.0  # for which such an error lasts at rest
    load_seconds: float = 170.0  # and how much longer under load

    # The past of a cell at the start, in C
    usual_load: float = 0.3  # the mean discharge of a cell that is in use
    present_share: float = 0.1  # of the first reading
    present_seconds: float = 25.0  # for which that reading has lasted
    rested_spread: float = 0.089  # of the earlier load, for a cell at rest
    load_spread: float = 0.14  # added for a cell in use
    charge_spread: float = 1.2  # added for each C of charging, which may be braking or a charger
    steady_share: float = 0.37  # of a steady charging current
    steady_spread: float = 0.41
    recent_spread: float = 3.5  # of the load in the last minute, over that of the earlier load

    # The OCV curve
    plausible_sigmas: float = 1.6  # of the voltage, within which an SOC fits it
    chord_sigmas: float = 0.88  # of the SOC, which the straight line reaches to each side
    flat_slope: float = 0.016  # dOCV/dSOC over the voltage, up to which the curve says nothing under load
    full_slope: float = 0.0053  # and how much steeper it must be to count in full

    # From the filter's own figure to `soc_std`
    std_scale: float = 0.42  # the filter overstates the voltage's errors on purpose
    least_std: float = 0.0031  # for the errors of the OCV curve itself
    std_per_growth: float = 0.057
