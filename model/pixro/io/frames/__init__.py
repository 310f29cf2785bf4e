"""From images, videos and data sets to the 8-bit frames that the back ends take."""
