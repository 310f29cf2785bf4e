"""Everything rendered: pairs and sequences of frames with an exactly known rotation."""

from pixro.scenes.rendering import render_pairs, render_sequence

__all__ = ["render_pairs", "render_sequence"]
