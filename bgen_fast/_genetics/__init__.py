"""The rules about alleles, ploidy and QC limits that the decoder and the pipelines share."""
