"""The effects that a cell is made of. A new one is a module in this folder, and a line in this list."""

from simrun.battery.cell.effect import Effect
from simrun.battery.cell.effects import charge_transfer, diffusion, electrodes, hysteresis, knee, ocv, ohmic, rc

EFFECTS: list[type[Effect]] = [
    ocv.OpenCircuit,  # it stays first: all the others together give the overvoltage
    electrodes.HalfCells,
    rc.Polarisation,
    ohmic.Ohmic,
    charge_transfer.Kinetics,
    knee.Knee,
    diffusion.SolidDiffusion,
    hysteresis.VoltageHysteresis,
]
