// The filter of kalman.py, the likelihood of likelihood.py and the gradient of adjoint.py, for a
// sum of walks. Those files are the definition, and this one uses their letters. Each `Real` holds
// one object in each lane, and no lane depends on another.

#include "vectors.h"

// A group of objects with at most D states. Any further states are idle: no row sees them.
template <int D>
struct Group {
  struct Row {
    Real step, band, observed;         // `observed` is 1 or 0
    Real stated, noise;                // the variance before and after the band's scale and floor
    Real decay[D], h[D], prior[D];     // the diagonal of A; h; and P h
    Real u[D], precision;              // from the filter, as in `Innovations`
    Real d_noise, d_cross[D];          // from the backward pass
  };

  // A symmetric matrix, of which only the lower triangle is kept.
  struct Symmetric {
    Real lower[D][D] = {};

    INLINE void advance(const Real* a) { EACH(i, D) EACH(j, i + 1) lower[i][j] *= a[i] * a[j]; }
    INLINE void add(const Real* a, const Real* b) { EACH(i, D) EACH(j, i + 1) lower[i][j] += a[i] * b[j]; }
    INLINE void times(const Real* x, Real* product) const {
      EACH(i, D) {
        product[i] = ZERO;
        EACH(j, D) product[i] += (j < i ? lower[i][j] : lower[j][i]) * x[j];
      }
    }
  };

  static INLINE Real dot(const Real* a, const Real* b) {
    Real sum = a[0] * b[0];
    EACH(j, D - 1) sum += a[j + 1] * b[j + 1];
    return sum;
  }

  const Call& call;
  const int64_t first;  // the group's first object
  const int c, d, k;
  const bool sees_one;  // whether band j sees state j alone
  int64_t n;            // the rows to filter
  Row* rows;
  Real *y, *e;      // (n, c) the columns, and their prediction errors. α later takes y's place
  Real *carried;    // (c, D) the filter's M, or the backward pass's r
  Real *gram;       // (c, c)
  Real *whiten;     // (c, c) turns the columns into [y - X β̂ | X root]
  Real rate[D] = {}, d_rate[D] = {};

  static int64_t workspace(const Call& call) {
    const int64_t c = 1 + call.p;
    return call.n * (sizeof(Row) / sizeof(Real) + 2 * c) + c * D + 2 * c * c;
  }

  Group(const Call& call, int64_t first, Real* space)
      : call(call), first(first), c(1 + call.p), d(call.d), k(call.k),
        sees_one(call.in[LOADING].size == 0), n(call.n) {
    carried = space, gram = carried + c * D, whiten = gram + c * c;
    y = whiten + c * c, e = y + n * c, rows = reinterpret_cast<Row*>(e + n * c);
  }

  template <class T = double>
  Lanes<const T> in(Input name) const { return {call, call.in[name], first}; }
  Lanes<double> out(Output name) const { return {call, call.out[name], first}; }

  void run() {
    const bool is_smoothing = call.wants(CROSS_COVARIANCE, INFORMATION);
    if (!is_smoothing) n = rows_in_use();  // so padding costs nothing
    load();
    const Real log_variances = forwards();
    if (is_smoothing) report_innovations();
    if (call.wants(SOLVED, INFORMATION)) backwards<false>();
    if (is_smoothing) return out(LOG_MARGINAL).clear_from(0);

    const Real of_beta = integrate_coefficients();
    const bool has_gradient = call.wants(D_RATE, D_DESIGN);
    const Real squares = whiten_columns(e, has_gradient ? c : 1);
    out(LOG_MARGINAL).set(0, of_beta - (squares + log_variances) / 2);
    if (!has_gradient) return;
    whiten_columns(y, c);
    backwards<true>();
    if (!sees_one) forwards_again();
    report_gradients();
  }

  int64_t rows_in_use() const {
    int64_t used = 0;
    for (const bool* observed : in<bool>(OBSERVED).of)
      for (int64_t i = n; i > used; --i)
        if (observed[i - 1]) used = i;
    return used;
  }

  void load() {
    const auto step = in(STEP), noise = in(NOISE), value = in(VALUE), design = in(DESIGN);
    const auto rates = in(RATE), loadings = in(LOADING), crosses = in(CROSS), means = in(PRIOR_MEAN);
    const auto band = in<int32_t>(BAND);
    const auto observed = in<bool>(OBSERVED);
    const auto scales = in(NOISE_SCALE), floors = in(NOISE_FLOOR);
    Real scale[MOST_STATES], floor[MOST_STATES];
    for (int b = 0; b < k; ++b) scale[b] = scales.size ? scales[b] : all(1);
    for (int b = 0; b < k; ++b) floor[b] = floors.size ? floors[b] : ZERO;
    Real loading[MOST_STATES][D], cross[MOST_STATES][D], *prior_mean = whiten;
    for (int j = 0; j < d; ++j) rate[j] = rates[j];
    for (int j = 1; j < c; ++j) prior_mean[j] = means[j - 1];
    for (int b = 0; b < k; ++b)
      for (int j = 0; j < D; ++j) {
        cross[b][j] = j < d ? crosses[b * d + j] : ZERO;
        loading[b][j] = j < d && !sees_one ? loadings[b * d + j] : ZERO;
      }
    for (int64_t i = 0; i < n; ++i) {
      Row& row = rows[i];
      row.step = step[i], row.band = band[i], row.observed = observed[i], row.stated = noise[i];
      Real h[D], prior[D] = {}, variance = ZERO;
      EACH(j, D) h[j] = row.band == j ? all(sees_one) : ZERO;
      for (int b = 0; b < k; ++b) {
        const auto is_in = row.band == b;
        variance = is_in ? scale[b] * row.stated + floor[b] : variance;
        EACH(j, D) prior[j] = is_in ? cross[b][j] : prior[j];
        if (!sees_one) EACH(j, D) h[j] = is_in ? loading[b][j] : h[j];
      }
      EACH(j, D) row.decay[j] = exponential(-row.step * rate[j]), row.h[j] = h[j], row.prior[j] = prior[j];
      row.noise = variance;
      Real centred = value[i];
      for (int j = 1; j < c; ++j) centred -= (y[i * c + j] = design[i * (c - 1) + j - 1]) * prior_mean[j];
      y[i * c] = centred;
    }
  }

  //     S ← A S Aᵀ;    M ← A M
  //     u = P h - S h;    e = y - hᵀ M;    f = h · u + noise
  //     S ← S + u uᵀ/f;    M ← M + u e/f
  //
  // It returns Σ log 2πf.
  Real forwards() {
    Symmetric s;
    LogSum variances;
    Real count = ZERO;
    std::fill(carried, carried + c * D, ZERO);
    for (int64_t i = 0; i < n; ++i) {
      Row& row = rows[i];
      Real u[D], gain[D];
      s.advance(row.decay);
      s.times(row.h, u);
      EACH(j, D) row.u[j] = u[j] = row.prior[j] - u[j];
      const Real f = row.observed > 0 ? dot(row.h, u) + row.noise : all(1);
      row.precision = row.observed / f;
      variances.add(f), count += row.observed;
      EACH(j, D) gain[j] = u[j] * row.precision;
      s.add(gain, u);
      for (int column = 0; column < c; ++column) {
        Real m[D];
        EACH(j, D) m[j] = carried[column * D + j] * row.decay[j];
        const Real error = e[i * c + column] = y[i * c + column] - dot(row.h, m);
        EACH(j, D) carried[column * D + j] = m[j] + gain[j] * error;
      }
    }
    return variances.total() + count * std::log(2 * M_PI);
  }

  // Generalised least squares on the filtered columns, with the prior precision Λ:
  //
  //     G = Σ e eᵀ/f;    L Lᵀ = G[1:, 1:] + Λ;    root = L⁻ᵀ;    β̂ - prior mean = root rootᵀ G[1:, 0]
  //
  // It returns what β adds to the log-likelihood: log det root, and the log prior at β̂.
  Real integrate_coefficients() {
    const auto means = in(PRIOR_MEAN), precisions = in(PRIOR_PRECISION);
    const auto beta_mean = out(BETA_MEAN), beta_root = out(BETA_ROOT);
    std::fill(gram, gram + c * c, ZERO);
    std::fill(whiten, whiten + c * c, ZERO);
    for (int64_t i = 0; i < n; ++i)
      for (int a = 1; a < c; ++a) {
        const Real weighted = e[i * c + a] * rows[i].precision;
        for (int b = 0; b <= a; ++b) gram[a * c + b] += weighted * e[i * c + b];
      }
    LogSum volume;
    for (int a = 1; a < c; ++a) {  // L takes G's place, and L⁻¹ G[1:, 0] that of its first column
      Real *l = gram + a * c, pivot = l[a] + precisions[a - 1];
      for (int b = 1; b < a; ++b) {
        for (int j = 1; j < b; ++j) l[b] -= l[j] * gram[b * c + j];
        l[b] *= whiten[b * c + b];
        pivot -= l[b] * l[b], l[0] -= l[b] * gram[b * c];
      }
      volume.add((precisions[a - 1] > 0 ? precisions[a - 1] : all(2 * M_PI)) / pivot);
      Real& inverse = whiten[a * c + a];
      EACH(lane, LANES) inverse[lane] = 1 / std::sqrt(pivot[lane]);
      l[0] *= inverse;
      for (int b = 1; b < a; ++b)
        for (int j = b; j < a; ++j) whiten[b * c + a] -= whiten[b * c + j] * l[j] * inverse;
    }
    Real penalty = ZERO;
    whiten[0] = all(1);
    for (int a = 1; a < c; ++a) {
      Real shift = ZERO;
      for (int b = a; b < c; ++b) shift += whiten[a * c + b] * gram[b * c];
      whiten[a * c] = -shift;
      penalty += precisions[a - 1] * shift * shift;
      beta_mean.set(a - 1, means[a - 1] + shift);
      for (int b = 1; b < c; ++b) beta_root.set((a - 1) * (c - 1) + b - 1, whiten[a * c + b]);
    }
    return (volume.total() - penalty) / 2;
  }

  // The first `count` columns times `whiten`, in place. It returns Σ x²/f of the first.
  Real whiten_columns(Real* columns, int count) {
    Real squares = ZERO;
    for (int64_t i = 0; i < n; ++i) {
      Real *x = columns + i * c, residual = x[0];
      for (int a = 1; a < c; ++a) residual += x[a] * whiten[a * c];
      for (int b = count - 1; b > 0; --b) {
        Real sum = ZERO;
        for (int a = 1; a <= b; ++a) sum += x[a] * whiten[a * c + b];
        x[b] = sum;
      }
      x[0] = residual;
      squares += residual * residual * rows[i].precision;
    }
    return squares;
  }

  // The Bryson-Frazier recursion. With bars for gradients, and c = P h:
  //
  //     α = (e - uᵀ r)/f;    D = 1/f + uᵀ N u/f²
  //     f̄ = (α · α - D)/2;    c̄ = N u/f + r α + f̄ h
  //     N ← Aᵀ (N - (h uᵀ N + N u hᵀ)/f + D h hᵀ) A;    r ← Aᵀ (r + h α)
  template <bool FOR_GRADIENT>
  void backwards() {
    const auto solved = out(SOLVED), correction = out(CORRECTION), d_step = out(D_STEP);
    const auto inverse_diagonal = out(INVERSE_DIAGONAL), information = out(INFORMATION);
    Symmetric later;  // N
    Real d_transition[D] = {};
    std::fill(carried, carried + c * D, ZERO);
    for (int64_t i = n; i-- > 0;) {
      Row& row = rows[i];
      Real pull[D], d_cross[D], squares = ZERO, whole_row = -row.observed;
      later.times(row.u, pull);
      const Real unu = dot(pull, row.u), diagonal = row.precision * (1 + row.precision * unu);
      EACH(j, D) d_cross[j] = pull[j] *= row.precision;
      for (int column = 0; column < c; ++column) {
        Real* r = carried + column * D;
        const Real ur = dot(row.u, r), alpha = row.precision * (e[i * c + column] - ur);
        EACH(j, D) d_cross[j] += r[j] * alpha, r[j] = (r[j] + row.h[j] * alpha) * row.decay[j];
        squares += alpha * alpha, whole_row += alpha * y[i * c + column];
        y[i * c + column] = alpha;
        if (!FOR_GRADIENT) solved.set(i * c + column, alpha), correction.set(i * c + column, ur);
      }
      Real both[D];
      EACH(j, D) both[j] = diagonal * row.h[j] - pull[j], pull[j] = -pull[j];
      later.add(both, row.h), later.add(row.h, pull), later.advance(row.decay);
      if (!FOR_GRADIENT) {
        inverse_diagonal.set(i, diagonal), information.set(i, unu);
        continue;
      }
      row.d_noise = (squares - diagonal) / 2;
      EACH(j, D) row.d_cross[j] = d_cross[j] += row.d_noise * row.h[j];
      if (!sees_one) continue;
      // Passing a row opens its pairs with later rows, and closes those with earlier ones. The
      // latter follow from the rest, because a whole row of (α αᵀ - K⁻¹) K sums to α · y - 1.
      const Real own = row.observed > 0 ? 2 * row.noise * row.d_noise : ZERO;
      const Real closed = whole_row - dot(row.prior, d_cross) - own;
      EACH(j, D) d_transition[j] += closed * row.h[j] - row.prior[j] * d_cross[j];
      add_transition(i, d_transition, d_step);
    }
  }

  // If a band sees several states, the filter's S and M are rebuilt, for
  //
  //     h̄ = f̄ u + M α - S c̄
  //
  // Every pair that is opened is closed, so the sum over the later rows is minus that of the others.
  void forwards_again() {
    const auto d_step = out(D_STEP);
    Symmetric s;
    Real d_transition[D] = {}, d_loading[MOST_STATES][D] = {};
    std::fill(carried, carried + c * D, ZERO);
    for (int64_t i = 0; i < n; ++i) {
      const Row& row = rows[i];
      Real d_h[D], gain[D];
      add_transition(i, d_transition, d_step);
      s.advance(row.decay);
      s.times(row.d_cross, d_h);
      EACH(j, D) d_h[j] = row.d_noise * row.u[j] - d_h[j], gain[j] = row.u[j] * row.precision;
      s.add(gain, row.u);
      for (int column = 0; column < c; ++column)
        EACH(j, D) {
          const Real m = carried[column * D + j] * row.decay[j];
          d_h[j] += m * y[i * c + column];
          carried[column * D + j] = m + gain[j] * e[i * c + column];
        }
      EACH(j, D) d_transition[j] += row.prior[j] * row.d_cross[j] - row.h[j] * d_h[j];
      add_to_band(d_loading, row.band, d_h);
    }
    report(D_LOADING, d_loading);
  }

  // Row i's log A is -step × rate. Its gradient is a running sum, which is reset where it is known
  // to be zero, so that rounding errors cannot grow.
  INLINE void add_transition(int64_t i, Real* d_transition, const Lanes<double>& d_step) {
    EACH(j, D) {
      d_transition[j] = rows[i].step * rate[j] < 40 ? d_transition[j] : ZERO;
      d_rate[j] -= rows[i].step * d_transition[j];
    }
    if (d_step.size) d_step.set(i, -dot(rate, d_transition));
  }

  INLINE void add_to_band(Real (*totals)[D], Real band, const Real* terms) const {
    for (int b = 0; b < k; ++b) {
      const Real is_in = band == b ? all(1) : ZERO;
      EACH(j, D) totals[b][j] += is_in * terms[j];
    }
  }

  void report(Output name, const Real (*of_bands)[D]) const {
    const auto table = out(name);
    for (int b = 0; b < k; ++b)
      for (int j = 0; j < d; ++j) table.set(b * d + j, of_bands[b][j]);
  }

  // The gradient in the columns is -α whitenᵀ, and the first column is value - design · prior mean.
  void report_gradients() const {
    const auto rates = out(D_RATE), noise = out(D_NOISE), value = out(D_VALUE), design = out(D_DESIGN);
    const auto scales = out(D_SCALE), floors = out(D_FLOOR);
    const auto beta = in(PRIOR_MEAN);
    Real d_cross[MOST_STATES][D] = {}, d_scale[MOST_STATES] = {}, d_floor[MOST_STATES] = {};
    Real* beta_mean = gram;
    for (int a = 1; a < c; ++a) beta_mean[a] = beta[a - 1] - whiten[a * c];
    for (int64_t i = 0; i < n; ++i) {
      const Real* alpha = y + i * c;
      add_to_band(d_cross, rows[i].band, rows[i].d_cross);
      noise.set(i, rows[i].d_noise), value.set(i, -alpha[0]);
      for (int b = 0; b < k && scales.size + floors.size; ++b) {
        const Real own = rows[i].band == b ? rows[i].d_noise : ZERO;
        d_scale[b] += own * rows[i].stated, d_floor[b] += own;
      }
      for (int a = 1; a < c && design.size; ++a) {
        Real sum = alpha[0] * beta_mean[a];
        for (int b = a; b < c; ++b) sum -= alpha[b] * whiten[a * c + b];
        design.set(i * (c - 1) + a - 1, sum);
      }
    }
    report(D_CROSS, d_cross);
    for (int b = 0; b < k; ++b) scales.set(b, d_scale[b]), floors.set(b, d_floor[b]);
    for (int j = 0; j < d; ++j) rates.set(j, d_rate[j]);
    out(D_STEP).clear_from(n), noise.clear_from(n), value.clear_from(n), design.clear_from(n * (c - 1));
  }

  void report_innovations() const {
    const auto cross = out(CROSS_COVARIANCE), error = out(PREDICTION_ERROR);
    const auto variance = out(SIGNAL_VARIANCE), precision = out(PRECISION);
    for (int64_t i = 0; i < n; ++i) {
      for (int j = 0; j < d; ++j) cross.set(i * d + j, rows[i].u[j]);
      for (int column = 0; column < c; ++column) error.set(i * c + column, e[i * c + column]);
      variance.set(i, dot(rows[i].h, rows[i].u)), precision.set(i, rows[i].precision);
    }
  }
};

// It returns false if there is too little memory.
template <int D>
bool run_with_states(const Call& call) {
  void* space = std::aligned_alloc(sizeof(Real), sizeof(Real) * Group<D>::workspace(call));
  if (space == nullptr) return false;
  for (int64_t first = 0; first < call.objects; first += LANES)
    Group<D>(call, first, static_cast<Real*>(space)).run();
  std::free(space);
  return true;
}

// Loops of a known length are written out, and their states stay in registers.
bool run(const Call& call) {
  switch (call.d) {
    case 1: return run_with_states<1>(call);
    case 2: return run_with_states<2>(call);
    case 3: return run_with_states<3>(call);
    case 4: case 5: return run_with_states<5>(call);
    case 6: return run_with_states<6>(call);
    case 7: case 8: return run_with_states<8>(call);
    default: return call.d <= 12 ? run_with_states<12>(call) : run_with_states<MOST_STATES>(call);
  }
}
