"""What the host makes of the `local` preset: the camera's rotation and heading, the flow, and a mask."""
