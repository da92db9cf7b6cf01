"""What a block of your own needs. The other modules here each hold one family of built-in blocks."""

from simrun.blocks.protocol import Block, HostBlock, Sampled
from simrun.blocks.sim import Sim

__all__ = ["Block", "HostBlock", "Sampled", "Sim"]
