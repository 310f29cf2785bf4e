"""From kernels to hardware, for every design: the pipeline generator and the parts of the microcoded PE."""
