"""Stand-ins for other BGEN readers, so that a program can switch by changing one import.

`bgen_fast.compat.bgen` stands in for the package `bgen`, and `bgen_fast.compat.bgen_reader` for
`bgen-reader`. They only read. To write a file, use `bgen_fast.Writer`.
"""
