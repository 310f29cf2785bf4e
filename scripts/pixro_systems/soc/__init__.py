"""An example to copy: the emitted core in a LiteX system on a chip, with its firmware and its simulation."""
