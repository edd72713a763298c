// The library that `lanes.py` loads: the filter of `walks.h`, compiled for each kind of processor.
// Which one runs is chosen when it is called, so one build serves every machine of a cluster.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>
#include <vector>

#include "xla/ffi/api/ffi.h"

namespace {
namespace ffi = xla::ffi;

// The arrays of one object, in the order in which `lanes.py` passes them. There are n rows, k
// bands, d states and p linear coefficients, and so c = 1 + p columns.
enum Input {
  RATE,             // (d)
  LOADING,          // (k, d) each band's h; empty if band j sees state j alone
  CROSS,            // (k, d) each band's P h
  STEP,             // (n) the days since the row before
  BAND,             // (n) 32-bit integers
  OBSERVED,         // (n) booleans
  NOISE,            // (n) variances, before the next two are applied
  NOISE_SCALE,      // (k) each band's factor on its noise; this and the next may be empty
  NOISE_FLOOR,      // (k) what each band adds to it
  VALUE,            // (n)
  DESIGN,           // (n, p)
  PRIOR_MEAN,       // (p)
  PRIOR_PRECISION,  // (p)
};

// An output that the caller does not want is empty, and the work for it is skipped.
enum Output {
  LOG_MARGINAL, BETA_MEAN, BETA_ROOT,                                       // `Coefficients`
  D_RATE, D_LOADING, D_CROSS, D_STEP, D_NOISE, D_SCALE, D_FLOOR, D_VALUE, D_DESIGN,  // the gradients
  CROSS_COVARIANCE, PREDICTION_ERROR, SIGNAL_VARIANCE, PRECISION,           // `Innovations`
  SOLVED, INVERSE_DIAGONAL, CORRECTION, INFORMATION,                        // `BackwardPass`
};

// An array of each object in a batch. Its leading axes broadcast against the batch's, as in NumPy.
class Batched {
 public:
  Batched(ffi::AnyBuffer array, size_t leading) : array_(array), leading_(leading) {
    for (size_t axis = leading; axis < shape().size(); ++axis) size *= shape()[axis];
  }

  ffi::Span<const int64_t> shape() const { return array_.dimensions(); }

  template <class T>
  T* of(int64_t object, ffi::Span<const int64_t> batch) const {
    int64_t offset = 0, stride = size;
    for (size_t axis = leading_; axis-- > 0; object /= batch[axis]) {
      if (shape()[axis] > 1) offset += object % batch[axis] * stride;
      stride *= shape()[axis];
    }
    return static_cast<T*>(array_.untyped_data()) + offset;
  }

  int64_t size = 1;  // the entries of one object

 private:
  ffi::AnyBuffer array_;
  size_t leading_;
};

struct Call {
  std::vector<Batched> in, out;
  ffi::Span<const int64_t> batch;
  int64_t objects, n, k, d, p;

  bool wants(Output first, Output last) const {
    return std::any_of(&out[first], &out[last] + 1, [](const Batched& a) { return a.size > 0; });
  }
};

constexpr int MOST_STATES = 20;  // and bands; `lanes.py` has the same limit

// Each namespace has the same code, for a vector register of another width.
namespace baseline {
constexpr int LANES = 2;
#include "walks.h"
}  // namespace baseline

#ifdef __x86_64__
#define PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define BEGIN_TARGET(name) PRAGMA(clang attribute push(__attribute__((target(name))), apply_to = function))
#define END_TARGET PRAGMA(clang attribute pop)
#else
#define BEGIN_TARGET(name) PRAGMA(GCC push_options) PRAGMA(GCC target(name))
#define END_TARGET PRAGMA(GCC pop_options)
#endif

BEGIN_TARGET("avx2,fma")
namespace avx2 {
constexpr int LANES = 4;
#include "walks.h"
}  // namespace avx2
END_TARGET

BEGIN_TARGET("avx512f,fma")
namespace avx512 {
constexpr int LANES = 8;
#include "walks.h"
}  // namespace avx512
END_TARGET
#endif

int widest() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512f")) return 8;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 4;
#endif
  return 2;
}

// A compiled program may come from another machine's cache, so `most_lanes` is only a limit. Lanes
// that would be empty are not used, since each needs memory for every row.
bool run(const Call& call, int64_t most_lanes) {
#ifdef __x86_64__
  const int64_t lanes = std::min<int64_t>({most_lanes, widest(), 2 * call.objects - 1});
  if (lanes >= 8) return avx512::run(call);
  if (lanes >= 4) return avx2::run(call);
#endif
  return baseline::run(call);
}

ffi::Error filter_walks(int64_t most_lanes, ffi::RemainingArgs inputs, ffi::RemainingRets outputs) {
  if (inputs.size() != PRIOR_PRECISION + 1 || outputs.size() != INFORMATION + 1)
    return ffi::Error::InvalidArgument("jaxdrw's C++ kernel is out of date: install it again.");
  Call call;
  const ffi::AnyBuffer first = *outputs.get<ffi::AnyBuffer>(LOG_MARGINAL).value();
  const size_t leading = first.dimensions().size();
  for (size_t i = 0; i < inputs.size(); ++i)
    call.in.emplace_back(inputs.get<ffi::AnyBuffer>(i).value(), leading);
  for (size_t i = 0; i < outputs.size(); ++i)
    call.out.emplace_back(*outputs.get<ffi::AnyBuffer>(i).value(), leading);
  call.batch = first.dimensions();
  call.objects = first.element_count();
  call.n = call.in[STEP].size;
  call.k = call.in[CROSS].shape()[leading];
  call.d = call.in[RATE].size;
  call.p = call.in[PRIOR_MEAN].size;
  if (std::max(call.d, call.k) > MOST_STATES) return ffi::Error::InvalidArgument("Too many bands.");
  if (run(call, most_lanes)) return ffi::Error::Success();
  return ffi::Error(ffi::ErrorCode::kResourceExhausted, "The filter ran out of memory.");
}

}  // namespace

#pragma GCC visibility push(default)
extern "C" int jaxdrw_widest() { return widest(); }
XLA_FFI_DEFINE_HANDLER_SYMBOL(
    jaxdrw_walks, filter_walks,
    ffi::Ffi::Bind().Attr<int64_t>("most_lanes").RemainingArgs().RemainingRets());
#pragma GCC visibility pop
