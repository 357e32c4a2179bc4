# The C form of native.py, which says what each name is for.

from cpython.exc cimport PyErr_CheckSignals
from libc cimport math
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t

ctypedef int64_t Int
ctypedef uint64_t Bits
ctypedef double Float
ctypedef bint Bool

ctypedef const uint8_t[::1] Bytes
ctypedef const int32_t[::1] Int32s
ctypedef const uint32_t[::1] UInt32s
ctypedef const int64_t[::1] Int64s
ctypedef const uint64_t[::1] UInt64s
ctypedef const float[::1] Float32s
ctypedef const double[::1] Floats

ctypedef uint8_t[::1] MutBytes
ctypedef int32_t[::1] MutInt32s
ctypedef uint32_t[::1] MutUInt32s
ctypedef int64_t[::1] MutInt64s
ctypedef uint64_t[::1] MutUInt64s
ctypedef double[::1] MutFloats

cdef extern from * nogil:
    """
    #define skelchain_prefetch(view, index) \
        __builtin_prefetch((view).data + (index) * (view).strides[0])
    static inline uint64_t skelchain_word(const uint8_t *bytes) {
        uint64_t word;
        __builtin_memcpy(&word, bytes, 8);
        return __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? word : __builtin_bswap64(word);
    }
    """
    uint64_t skelchain_word(const uint8_t *bytes)
    void prefetch "skelchain_prefetch" (...)
    int count_ones "__builtin_popcountll" (uint64_t bits)
    int trailing_zeros "__builtin_ctzll" (uint64_t bits)
    int leading_zeros "__builtin_clzll" (uint64_t bits)


cdef inline object view(object array):
    return array


cdef inline Bits word_at(Bytes data, Int position) nogil:
    data[position + 7]  # a checked build tests this index, and others drop it
    return skelchain_word(&data[position])


cdef inline int poll(Int step) except -1 nogil:
    if step & 0xFFFFF == 0xFFFFF:
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline int poll_now() except -1 nogil:
    with gil:
        PyErr_CheckSignals()
    return 0


cdef inline Int find(Int32s values, Int low, Int high, Int value) nogil:
    cdef Int middle
    while high - low > 4:
        middle = (low + high) >> 1
        if values[middle] <= value:
            low = middle
        else:
            high = middle
    while low < high:
        if values[low] == value:
            return low
        low += 1
    return -1


cdef inline Float log(Float value) noexcept nogil:
    return math.log(value)


cdef inline Float log1p(Float value) noexcept nogil:
    return math.log1p(value)


cdef inline Float exp(Float value) noexcept nogil:
    return math.exp(value)


cdef inline Float lgamma(Float value) noexcept nogil:
    return math.lgamma(value)


cdef inline Float ldexp(Float value, Int exponent) noexcept nogil:
    return math.ldexp(value, <int>exponent)


cdef inline (Float, Int) frexp(Float value) noexcept nogil:
    cdef int exponent
    cdef Float mantissa = math.frexp(value, &exponent)
    return mantissa, exponent
