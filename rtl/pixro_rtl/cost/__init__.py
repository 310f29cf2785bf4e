"""What a design takes of a device, estimated in seconds and with no synthesis."""
