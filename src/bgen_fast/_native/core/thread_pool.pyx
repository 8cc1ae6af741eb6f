"""The threads that run jobs, without the GIL.

A pool lasts for one call or one iteration, so no thread is left over when a process forks.
"""

from _thread import start_new_thread

cimport cython
from libc.stdint cimport INT64_MAX, int64_t
from libc.stdlib cimport calloc, free
from posix.time cimport CLOCK_REALTIME, clock_gettime, timespec
from posix.unistd cimport getpid

from bgen_fast._native.core.codec cimport release_codecs
from bgen_fast._native.core.isa cimport current_kernels
from bgen_fast._native.core.job cimport Job, Work, decode_variants
from bgen_fast._native.core.memory cimport Buffer, release
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink
from bgen_fast._native.core.status cimport Fault
from bgen_fast._native.core.system cimport (
    TIME_SLICE_MS, atomic_store, milliseconds, pthread_cond_broadcast, pthread_cond_destroy,
    pthread_cond_init, pthread_cond_t, pthread_cond_timedwait, pthread_cond_wait, pthread_join,
    pthread_mutex_destroy, pthread_mutex_init, pthread_mutex_lock, pthread_mutex_t,
    pthread_mutex_unlock, pthread_t, put_pointer, start_thread, take_pointer,
)

cdef enum:
    # Scratch is kept between calls, as touching new memory can cost more than a decode.
    MOST_SPARES = 16


cdef extern from *:
    """
    /* The fuzzer's build sets it to 0, as a reused, larger buffer would hide an overrun. */
    #ifndef BF_LARGEST_SPARE_BUFFER
    #define BF_LARGEST_SPARE_BUFFER (4 << 20)
    #endif
    static __thread int bf_is_worker;
    """
    bint is_worker "bf_is_worker"
    const size_t LARGEST_SPARE_BUFFER "BF_LARGEST_SPARE_BUFFER"


cdef struct Queue:
    pthread_mutex_t lock
    pthread_cond_t has_work
    pthread_cond_t has_finished
    Work* first  # the oldest work with variants to claim
    Work* last
    bint stopping


cdef struct Worker:
    Queue* queue
    Scratch* scratch
    pthread_t thread


# Each slot is taken and filled atomically. A lock could be held by another thread at a fork.
cdef void* spares[MOST_SPARES]


cdef Scratch* borrow_scratch() except NULL:
    cdef Scratch* scratch = NULL
    cdef int slot = 0
    while scratch == NULL and slot < MOST_SPARES:
        scratch = <Scratch*>take_pointer(spares + slot)
        slot += 1
    if scratch == NULL:
        scratch = <Scratch*>calloc(1, sizeof(Scratch))
    if scratch == NULL:
        raise MemoryError
    scratch.kernels = current_kernels()
    return scratch


cdef void trim(Scratch* scratch, size_t largest) noexcept:
    cdef Buffer* buffers[9]
    buffers[:] = [
        &scratch.record, &scratch.block, &scratch.tokens, &scratch.chosen, &scratch.cells,
        &scratch.runs, &scratch.starts, &scratch.genotypes, &scratch.pending,
    ]
    for buffer in buffers:
        if buffer.capacity >= largest:
            release(buffer)


cdef void return_scratch(Scratch* scratch) noexcept:
    cdef int slot
    trim(scratch, LARGEST_SPARE_BUFFER)
    for slot in range(MOST_SPARES):
        if put_pointer(spares + slot, scratch):
            return
    trim(scratch, 0)
    release_codecs(&scratch.codecs)
    free(scratch.token_tables)
    free(scratch)


cdef inline bint has_ended(const Work* work) noexcept nogil:
    return work.next >= work.limit and work.n_workers == 0


cdef inline void drop_claimed(Queue* queue) noexcept nogil:
    while queue.first != NULL and queue.first.next >= queue.first.limit:
        queue.first = queue.first.following


cdef void serve(Queue* queue, Scratch* scratch, int64_t deadline) noexcept nogil:
    """Take claims from the oldest work. The lock is held on entry and on return."""
    cdef Work* work = queue.first
    cdef size_t start, end, reached
    cdef Fault fault
    work.n_workers += 1
    while work.next < work.limit and not queue.stopping:
        start = work.next
        end = work.next = min(start + work.claim, work.limit)
        drop_claimed(queue)
        pthread_mutex_unlock(&queue.lock)
        reached = decode_variants(work, start, end, scratch, &fault)
        pthread_mutex_lock(&queue.lock)
        atomic_store(&work.done, work.done + reached - start)
        # Earlier claims still finish, so the fault reported is the first at any thread count.
        if reached < min(end, work.limit):
            work.limit = reached
            work.fault = fault
            atomic_store(&(<Sink>work.sink).abandoned, True)
            drop_claimed(queue)
        if deadline != INT64_MAX and milliseconds() > deadline:
            break
    pthread_mutex_unlock(&queue.lock)
    (<Sink>work.sink).flush(scratch)
    pthread_mutex_lock(&queue.lock)
    work.n_workers -= 1
    if has_ended(work):
        pthread_cond_broadcast(&queue.has_finished)


cdef void* run_worker(void* argument) noexcept nogil:
    global is_worker
    is_worker = True
    cdef Worker* worker = <Worker*>argument
    cdef Queue* queue = worker.queue
    pthread_mutex_lock(&queue.lock)
    while not queue.stopping:
        if queue.first == NULL:
            pthread_cond_wait(&queue.has_work, &queue.lock)
        else:
            serve(queue, worker.scratch, INT64_MAX)
    pthread_mutex_unlock(&queue.lock)
    return NULL


cdef void sleep_until_ended(Queue* queue, const Work* work) noexcept nogil:
    cdef timespec until
    clock_gettime(CLOCK_REALTIME, &until)
    until.tv_nsec += TIME_SLICE_MS * 1000000
    until.tv_sec += until.tv_nsec // 1000000000
    until.tv_nsec %= 1000000000
    while not has_ended(work):
        if pthread_cond_timedwait(&queue.has_finished, &queue.lock, &until):
            break


# The collector must not free the jobs while threads work on them.
@cython.no_gc
cdef class ThreadPool:
    """Runs jobs in the order of their submission, on at most `n_threads` threads.

    The thread that waits is one of them, unless the pool works `in_background`.
    One thread at a time may use a pool, but any thread may close it, as a finaliser does.
    """

    cdef Queue queue
    cdef Worker* workers
    cdef int n_workers
    cdef int most_workers
    cdef int64_t n_claims
    cdef bint caller_works
    cdef bint is_closed
    cdef int process
    cdef list jobs
    cdef Scratch* scratch  # the caller's, between two waits

    def __cinit__(self, int n_threads, bint in_background):
        pthread_mutex_init(&self.queue.lock, NULL)
        pthread_cond_init(&self.queue.has_work, NULL)
        pthread_cond_init(&self.queue.has_finished, NULL)
        self.jobs = []
        self.caller_works = not in_background
        self.most_workers = max(n_threads, 1) - self.caller_works
        self.workers = <Worker*>calloc(self.most_workers + 1, sizeof(Worker))
        if self.workers == NULL:
            raise MemoryError

    def __dealloc__(self):
        self.stop()
        if not self.is_forked():
            pthread_mutex_destroy(&self.queue.lock)
            pthread_cond_destroy(&self.queue.has_work)
            pthread_cond_destroy(&self.queue.has_finished)
        free(self.workers)

    @cython.critical_section
    def submit(self, Job job not None) -> None:
        cdef Work* work = &job.work
        self.check_usable()
        self.jobs.append(job)
        work.first_turn = job.sink.n_turns
        job.sink.n_turns += work.count
        if work.count == 0:
            return
        n_threads = self.most_workers + self.caller_works
        work.claim = max(work.claim, min(job.sink.group, (work.count + n_threads - 1) // n_threads))
        pthread_mutex_lock(&self.queue.lock)
        if self.queue.first == NULL:
            self.queue.first = work
        else:
            self.queue.last.following = work
        self.queue.last = work
        pthread_cond_broadcast(&self.queue.has_work)
        pthread_mutex_unlock(&self.queue.lock)
        self.n_claims += (work.count + work.claim - 1) // work.claim
        while self.n_workers < min(self.most_workers, self.n_claims - self.caller_works):
            self.start_worker()

    @cython.critical_section
    def wait(self, Job job not None) -> bool:
        """Whether the job has ended. Returns within a time slice, so call it until it has."""
        cdef Scratch* scratch = NULL
        cdef int64_t deadline = milliseconds() + TIME_SLICE_MS
        cdef bint ended
        self.check_usable()
        if self.caller_works:
            scratch = self.scratch if self.scratch != NULL else borrow_scratch()
            self.scratch = NULL
        with nogil:
            pthread_mutex_lock(&self.queue.lock)
            if not has_ended(&job.work) and scratch != NULL and self.queue.first != NULL:
                serve(&self.queue, scratch, deadline)
            else:
                sleep_until_ended(&self.queue, &job.work)
            ended = has_ended(&job.work)
            pthread_mutex_unlock(&self.queue.lock)
        if self.is_closed and scratch != NULL:
            return_scratch(scratch)
        else:
            self.scratch = scratch
        if ended:
            self.jobs.remove(job)
        return ended

    @cython.critical_section
    def close(self) -> None:
        """Drop unfinished jobs. On return, nothing writes to their sinks any more."""
        # A worker that calls a codec through Python may run the garbage collector, and so a
        # finaliser. It must wait neither for itself nor for a worker that is doing the same.
        if is_worker and self.n_workers:
            self.is_closed = True
            start_new_thread(self.close, ())
        else:
            self.stop()

    cdef bint is_forked(self) noexcept:
        return self.process and self.process != getpid()

    cdef int check_usable(self) except -1:
        if self.is_closed:
            raise ValueError("the decoding threads have been stopped")
        if self.is_forked():
            raise RuntimeError("an iteration cannot go on after a fork; start a new one")
        return 0

    cdef int start_worker(self) except -1:
        cdef Worker* worker = self.workers + self.n_workers
        worker.queue = &self.queue
        worker.scratch = borrow_scratch()
        self.process = getpid()
        if start_thread(&worker.thread, run_worker, worker) == 0:
            self.n_workers += 1
            return 0
        # The system allows no more threads, so go on with those that there are.
        return_scratch(worker.scratch)
        self.most_workers = self.n_workers
        self.caller_works = self.caller_works or self.n_workers == 0
        return 0

    cdef void stop(self) noexcept:
        cdef int i, n_workers = self.n_workers
        # At exit, a daemon thread may still be using the pool while the GIL is released below.
        self.is_closed = True
        self.n_workers = 0
        if n_workers and not self.is_forked():
            for job in self.jobs:
                atomic_store(&(<Job>job).sink.abandoned, True)
            with nogil:
                pthread_mutex_lock(&self.queue.lock)
                self.queue.stopping = True
                pthread_cond_broadcast(&self.queue.has_work)
                pthread_mutex_unlock(&self.queue.lock)
                for i in range(n_workers):
                    pthread_join(self.workers[i].thread, NULL)
            for i in range(n_workers):
                return_scratch(self.workers[i].scratch)
        if self.scratch != NULL:
            return_scratch(self.scratch)
            self.scratch = NULL
        self.jobs = []
