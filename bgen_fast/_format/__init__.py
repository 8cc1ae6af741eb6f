"""A BGEN file's header, records and codecs, and the wording of its faults."""
