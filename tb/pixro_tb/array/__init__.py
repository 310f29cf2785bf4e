"""cocotb testbenches for the array and its parts, and the `array` back end."""
