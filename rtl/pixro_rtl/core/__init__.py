"""The FPGA core: the sharded sweep, time-multiplexed over pipelines that are generated from the kernels."""

from pixro_rtl.core.emit import emit_core

__all__ = ["emit_core"]
