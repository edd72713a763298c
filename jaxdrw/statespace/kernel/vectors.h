// Arithmetic on one number from each of `LANES` objects, and the way to and from their arrays.

// The operators act on every lane at once. A comparison gives a mask, for `mask ? a : b`.
typedef double Real __attribute__((vector_size(8 * LANES)));
typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));

#define EACH(index, count) _Pragma("GCC unroll 8") for (int index = 0; index < (count); ++index)
#define INLINE inline __attribute__((always_inline))

constexpr Real ZERO = {};
INLINE Real all(double x) { return x - ZERO; }

// exp(x) = 2^m exp(r), where |r| ≤ ln(2)/2, so that 13 terms of the series reach rounding error.
// A decay of under exp(-60) becomes 0, since products of such numbers would be slow subnormals.
INLINE Real exponential(Real x) {
  constexpr double ROUNDING = 0x1.8p52 + 1023;  // adding it leaves m + 1023 in the lowest bits
  constexpr double LN2_HIGH = 0x1.62e42feep-1, LN2_LOW = 0x1.a39ef35793c76p-33;
  constexpr double TERMS[] = {1. / 6227020800, 1. / 479001600, 1. / 39916800, 1. / 3628800,
                              1. / 362880, 1. / 40320, 1. / 5040, 1. / 720, 1. / 120, 1. / 24,
                              1. / 6, 1. / 2, 1., 1.};
  const Real rounded = x * M_LOG2E + ROUNDING, m = rounded - ROUNDING;
  const Real r = x - m * LN2_HIGH - m * LN2_LOW;
  Real series = all(TERMS[0]);
#pragma GCC unroll 13
  for (int j = 1; j < 14; ++j) series = series * r + TERMS[j];
  return x < -60 ? ZERO : x > 700 ? all(INFINITY) : series * (Real)((Bits)rounded << 52);
}

// A sum of logarithms, kept as a product with its power of 2 apart, so that it takes only one.
struct LogSum {
  Real mantissa, fault;
  Bits exponent;

  LogSum() : mantissa(all(1)), fault(ZERO), exponent() {}

  INLINE void add(Real x) {
    const Bits product = (Bits)(mantissa * x);
    exponent += (product >> 52) - 1023;
    mantissa = (Real)((product << 12 >> 12) | (Bits)all(1));
    fault += x > 0 ? 0 * x : all(NAN);
  }

  INLINE Real total() const {
    Real sum = fault;
    EACH(lane, LANES) sum[lane] += std::log(mantissa[lane]) + M_LN2 * (int64_t)exponent[lane];
    return sum;
  }
};

// One array of each object in a group. A group that is short repeats its last object.
template <class T>
struct Lanes {
  T* of[LANES];
  int64_t size;

  Lanes(const Call& call, const Batched& array, int64_t first) : size(array.size) {
    EACH(lane, LANES) of[lane] = array.of<T>(std::min(first + lane, call.objects - 1), call.batch);
  }

  INLINE Real operator[](int64_t i) const {
    Real x = ZERO;
    EACH(lane, LANES) x[lane] = of[lane][i];
    return x;
  }

  INLINE void set(int64_t i, Real x) const {
    if (size) EACH(lane, LANES) of[lane][i] = x[lane];
  }

  void clear_from(int64_t i) const {
    if (size) EACH(lane, LANES) std::fill(of[lane] + i, of[lane] + size, 0);
  }
};
