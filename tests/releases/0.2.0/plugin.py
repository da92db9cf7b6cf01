"""A block written from the manual of release 0.2.0."""

from simrun.blocks import Block, FilePath


class Scaled(Block):
    """Multiplies by the number in a file."""

    path: FilePath

    def equations(self, sim, u):
        return float(self.path.read_text()) * u
