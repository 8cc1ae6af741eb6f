from bgen_fast._native.codec cimport Codecs
from bgen_fast._native.leaves cimport bf_leaves
from bgen_fast._native.memory cimport Buffer


# One thread's working memory. Buffers grow to the largest variant and are then reused.
cdef struct Scratch:
    const bf_leaves* leaves
    Codecs codecs
    Buffer record  # as read from a descriptor
    Buffer block  # decompressed
    Buffer runs  # the stages on the way to a run
    Buffer starts  # each sample's first value, where ploidy varies
    Buffer genotypes  # one sample's probabilities
    Buffer pending  # work that a sink has put off
    size_t pending_done
