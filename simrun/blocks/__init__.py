"""What a block of your own needs. The folders here hold the framework and the built-in blocks."""

from simrun.blocks.core.protocol import Block, HostBlock, Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.parameters import FilePath

__all__ = ["Block", "FilePath", "HostBlock", "Sampled", "Sim"]
