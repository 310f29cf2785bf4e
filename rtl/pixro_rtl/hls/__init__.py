"""HLS C++ in `ap_fixed`, from the same kernels, steps and formats as the model."""

from pixro_rtl.hls.project import emit_hls

__all__ = ["emit_hls"]
