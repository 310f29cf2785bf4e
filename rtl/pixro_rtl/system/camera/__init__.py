"""From a parallel (DVP) camera to the core's video, and the camera's set-up over SCCB."""
