"""Decode BGEN genotype files into numpy."""
