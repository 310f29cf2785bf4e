"""The stages and constants of `robust` and `local`, under their documented name."""

from pixro.methods.robust.stages import *  # noqa: F403
