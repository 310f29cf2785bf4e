"""The microcoded PE, which runs any kernel on one multiplier: instructions, their encoding, and the hardware."""
