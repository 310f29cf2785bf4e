"""Tracking against keyframes: the rules, and the policy's kernels and their sequence."""
