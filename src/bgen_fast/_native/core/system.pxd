# Threads, atomics and the clock. Plain threads keep the library safe to fork.
from libc.stdint cimport int64_t
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec


cdef extern from "<pthread.h>" nogil:
    ctypedef struct pthread_t:
        pass
    ctypedef struct pthread_attr_t:
        pass
    ctypedef struct pthread_mutex_t:
        pass
    ctypedef struct pthread_cond_t:
        pass

    int pthread_attr_init(pthread_attr_t*)
    int pthread_attr_setstacksize(pthread_attr_t*, size_t)
    int pthread_attr_destroy(pthread_attr_t*)
    int pthread_create(pthread_t*, const pthread_attr_t*, void* (*)(void*) noexcept nogil, void*)
    int pthread_join(pthread_t, void**)
    int pthread_mutex_init(pthread_mutex_t*, const void*)
    int pthread_mutex_destroy(pthread_mutex_t*)
    int pthread_mutex_lock(pthread_mutex_t*)
    int pthread_mutex_unlock(pthread_mutex_t*)
    int pthread_cond_init(pthread_cond_t*, const void*)
    int pthread_cond_destroy(pthread_cond_t*)
    int pthread_cond_wait(pthread_cond_t*, pthread_mutex_t*)
    int pthread_cond_timedwait(pthread_cond_t*, pthread_mutex_t*, const timespec*)
    int pthread_cond_broadcast(pthread_cond_t*)


cdef extern from "<sched.h>" nogil:
    int sched_yield()


cdef extern from * nogil:
    """
    #define bf_load(at) __atomic_load_n((at), __ATOMIC_ACQUIRE)
    #define bf_store(at, value) __atomic_store_n((at), (value), __ATOMIC_RELEASE)
    #define bf_exchange(at, value) __atomic_exchange_n((at), (value), __ATOMIC_ACQUIRE)
    #define bf_take(at) __atomic_exchange_n((at), NULL, __ATOMIC_ACQUIRE)
    #define bf_put(at, pointer) __sync_bool_compare_and_swap((at), NULL, (pointer))
    """
    int64_t atomic_load "bf_load"(const int64_t*)
    void atomic_store "bf_store"(int64_t*, int64_t)
    int64_t atomic_exchange "bf_exchange"(int64_t*, int64_t)
    void* take_pointer "bf_take"(void**)
    bint put_pointer "bf_put"(void**, void*)  # only where there is NULL


cdef inline int start_thread(
    pthread_t* thread, void* (*work)(void*) noexcept nogil, void* argument
) noexcept nogil:
    cdef pthread_attr_t attributes
    pthread_attr_init(&attributes)
    # The sinks keep tiles on the stack, and musl's default is only 128 KiB.
    pthread_attr_setstacksize(&attributes, 8 << 20)
    cdef int error = pthread_create(thread, &attributes, work, argument)
    pthread_attr_destroy(&attributes)
    return error


# How long native code keeps the calling thread before Python may handle Ctrl-C.
cdef enum:
    TIME_SLICE_MS = 100


cdef inline int64_t milliseconds() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec * 1000 + now.tv_nsec // 1000000
