"""What the kernels return in place of raising. bgen_fast._format._faults words each status."""
