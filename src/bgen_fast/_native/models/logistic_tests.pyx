"""The saddlepoint approximation (Dey et al., 2017) and approximate Firth regression.

Let g be the dosage less its fit to the covariates, and mu the null model's probabilities. Both
tests need only the score, the sum of g (y - mu), and its cumulant generating function K. K is
exact for the samples with a large g, such as a rare variant's carriers. A series serves the rest.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, copysign, exp, fabs, isnan, log
from libc.stdint cimport int32_t, int64_t, uint8_t

# Bounds on g t: below the first a sample goes into the series, and up to the second that holds.
cdef double SERIES_START = 0.15
cdef double SERIES_END = 0.4
# If the samples that are not carriers have more of the variance, each is taken on its own.
cdef double LARGEST_NORMAL_SHARE = 0.1
# A tail whose logarithm is this far below the other's adds nothing.
cdef double NEGLIGIBLE = 20
cdef double TOLERANCE = 1e-9
cdef int MOST_STEPS = 200


# K and its first four derivatives at some t.
cdef struct Point:
    double t, value, slope, curvature, third, fourth


cdef struct Score:
    double observed
    double variance
    double first_guess
    # The samples that are taken one by one. All others count by their variance alone.
    size_t n
    double* g
    const double* mu
    size_t n_exact
    double* exact  # pairs of g and mu
    double series[3]  # the second to the fourth cumulant of the rest
    double largest_in_series


cdef void split(Score* score, double t) noexcept nogil:
    """Choose the samples that must be exact near this t."""
    cdef double g, mu, weight, term, least = SERIES_START / fabs(t)
    cdef double second = score.variance, third = 0, fourth = 0, largest = 0
    cdef size_t i, n_exact = 0
    for i in range(score.n):
        g, mu = score.g[i], score.mu[i]
        weight = mu * (1 - mu)
        if fabs(g) >= least and mu > 0:
            score.exact[2 * n_exact], score.exact[2 * n_exact + 1] = g, mu
            n_exact += 1
            second -= weight * g * g
        else:
            term = weight * g * g * g
            third += term * (1 - 2 * mu)
            fourth += term * g * (1 - 6 * weight)
            largest = max(largest, fabs(g) * (mu > 0))
    score.n_exact, score.largest_in_series = n_exact, largest
    score.series[0], score.series[1], score.series[2] = max(second, 0), third, fourth


cdef Point point_at(const Score* score, double t, bint with_value) noexcept nogil:
    cdef double a = score.series[0], b = score.series[1], c = score.series[2]
    cdef Point k = Point(
        t, t * t * (a / 2 + t * (b / 6 + t * c / 24)), t * (a + t * (b / 2 + t * c / 6)),
        a + t * (b + t * c / 2), b + t * c, c,
    )
    cdef double g, mu, cases, controls, total, term
    cdef size_t i
    for i in range(score.n_exact):
        g, mu = score.exact[2 * i], score.exact[2 * i + 1]
        term = exp(-fabs(g * t))
        cases = mu if g * t > 0 else mu * term
        controls = (1 - mu) * term if g * t > 0 else 1 - mu
        total = cases + controls
        if with_value:
            k.value += log(total) + max(g * t, 0) - g * t * mu
        cases, controls = cases / total, controls / total
        term = cases * controls * g * g
        k.slope += g * (cases - mu)
        k.curvature += term
        k.third += term * g * (controls - cases)
        k.fourth += term * g * g * (1 - 6 * cases * controls)
    return k


cdef inline double excess(Point k, double target, bint is_firth) noexcept nogil:
    """It rises through 0 at the solution. Firth's penalty is half the logarithm of K''."""
    return k.slope - target - (k.third / (2 * k.curvature) if is_firth else 0)


cdef double root_between(
    const Score* score, double target, bint is_firth, double near, double far
) noexcept nogil:
    """Newton's method, with bisection wherever a step would not halve the one before."""
    cdef double low = min(near, far), high = max(near, far), t = far, last = 2 * (high - low)
    cdef double miss, rate, step
    cdef Point k
    for _ in range(MOST_STEPS):
        k = point_at(score, t, False)
        miss, rate = excess(k, target, is_firth), k.curvature
        if is_firth:
            rate -= (k.fourth - k.third * k.third / k.curvature) / (2 * k.curvature)
        if miss == 0:
            return t
        if isnan(miss):
            break
        low, high = (t, high) if miss < 0 else (low, t)
        step = -miss / rate
        if not (low <= t + step <= high and 2 * fabs(step) <= last):
            step = (low + high) / 2 - t
        t, last = t + step, fabs(step)
        if last <= TOLERANCE * fabs(t):
            return t
    return NAN


cdef Point solve(
    Score* score, double target, bint is_firth, double least_log_p, int most_doublings
) noexcept nogil:
    """The first solution on the way out from 0. Its t is NaN if none was found.

    It is infinite if the probability of the target has a logarithm below `least_log_p`.
    """
    cdef double near = 0, far = copysign(score.first_guess, target)
    cdef Point k = Point(NAN, NAN, NAN, NAN, NAN, NAN)
    if is_firth:
        far = copysign(far, -excess(point_at(score, 0, False), target, True))
    for _ in range(most_doublings):
        if fabs(far) * score.largest_in_series > SERIES_END:
            split(score, 4 * far)
            if near and excess(point_at(score, near, False), target, is_firth) * far >= 0:
                near = 0
        k = point_at(score, far, least_log_p > -INFINITY)
        if excess(k, target, is_firth) * far >= 0:
            return point_at(score, root_between(score, target, is_firth, near, far), True)
        # Chernoff's bound, which also ends the search for a score that cannot occur.
        if k.value - far * target < least_log_p:
            k.t = INFINITY
            return k
        near, far = far, 2 * far
    k.t = NAN
    return k


cdef void find_tails(Score* score, int most_doublings, double* out) noexcept nogil:
    """The terms of the saddlepoint formula for the observed tail, and then for the other."""
    cdef double target = score.observed, least_log_p = -INFINITY
    cdef Point k
    cdef int side
    split(score, score.first_guess)
    for side in range(2):
        k = solve(score, target, False, least_log_p, most_doublings)
        out[2 * side] = INFINITY if k.t == INFINITY else k.t * target - k.value
        out[2 * side + 1] = 1 if k.t == INFINITY else k.t * k.t * k.curvature
        target, least_log_p = -target, -out[0] - NEGLIGIBLE
        if isnan(least_log_p):
            return


cdef void fit_firth(Score* score, int most_doublings, double* out) noexcept nogil:
    """The coefficient, its information, and twice the gain in the penalised log-likelihood."""
    cdef double largest = 0
    cdef size_t i
    for i in range(score.n):
        largest = max(largest, fabs(score.g[i]) * (score.mu[i] > 0))
    # One Newton step overshoots by far for a rare variant, perhaps to another maximum.
    score.first_guess = min(score.first_guess, 1 / largest)
    split(score, score.first_guess)
    cdef Point k = solve(score, score.observed, True, -INFINITY, most_doublings)
    out[0], out[1] = k.t, k.curvature
    out[2] = 2 * (k.t * score.observed - k.value) + log(k.curvature / score.variance)


cdef inline double row_product(const double* row, const double* b, size_t k) noexcept nogil:
    cdef double even = 0, odd = row[k - 1] * b[k - 1] if k & 1 else 0
    cdef size_t j
    for j in range(k // 2):
        even += row[2 * j] * b[2 * j]
        odd += row[2 * j + 1] * b[2 * j + 1]
    return even + odd


cdef class NullModel:
    """A fitted logistic model. `mu` is 0 for a sample that takes no part, and else below 1.

    `gram` is design.T @ diag(mu (1 - mu)) @ design, and `gradient` is (is_case - mu) @ design.
    With at least `most_carriers`, a variant has every sample taken on its own.
    """

    cdef const double[:, ::1] design
    cdef const double[::1] mu
    cdef const uint8_t[::1] is_case
    cdef const uint8_t[::1] ploidy
    cdef const double[:, ::1] gram
    cdef const double[::1] gradient
    cdef size_t most_carriers

    def __init__(self, design, mu, is_case, ploidy, gram, gradient, size_t most_carriers):
        n, k = design.shape
        if {len(mu), len(is_case), len(ploidy)} != {n} or {*gram.shape, len(gradient)} != {k}:
            raise ValueError("the parts of the model do not fit each other")
        self.design, self.mu, self.is_case, self.ploidy = design, mu, is_case, ploidy
        self.gram, self.gradient, self.most_carriers = gram, gradient, most_carriers

    def test(
        self, matrix, const int64_t[::1] rows, const double[:, ::1] coefficients,
        const double[::1] frequency, bint is_firth, int most_doublings,
    ) -> np.ndarray:
        """Four numbers for each of these rows of a CSR matrix of dosages, with NaN for missing.

        They are those of `fit_firth`, or else t q - K and t^2 K'' for each tail. `coefficients`
        fit each row's dosages to the design, and `frequency` fills its missing ones.
        """
        cdef size_t i, n = self.design.shape[0], count = rows.shape[0]
        cdef const int32_t[::1] samples = np.asarray(matrix.indices, np.int32)
        cdef const double[::1] dosages = matrix.data
        cdef const int64_t[::1] starts = matrix.indptr[np.asarray(rows)].astype(np.int64)
        cdef const int64_t[::1] stops = matrix.indptr[np.add(rows, 1)].astype(np.int64)
        cdef double[:, ::1] out = np.full((count, 4), np.nan)
        cdef double[::1] room = np.empty(4 * n + 1)
        cdef Score score
        shape = coefficients.shape[0], coefficients.shape[1], frequency.shape[0], matrix.shape[1]
        if shape != (count, self.design.shape[1], count, n):
            raise ValueError("the variants do not fit the model")
        score.g, score.exact = &room[0], &room[2 * n]
        with nogil:
            for i in range(count):
                if stops[i] == starts[i]:
                    continue
                if not self.score_carriers(
                    &score, &samples[starts[i]], &dosages[starts[i]], stops[i] - starts[i],
                    frequency[i], &coefficients[i, 0],
                ):
                    self.score_everyone(
                        &score, &samples[starts[i]], &dosages[starts[i]], stops[i] - starts[i],
                        frequency[i], &coefficients[i, 0],
                    )
                score.first_guess = fabs(score.observed) / score.variance
                if is_firth:
                    fit_firth(&score, most_doublings, &out[i, 0])
                else:
                    find_tails(&score, most_doublings, &out[i, 0])
        return np.asarray(out)

    cdef bint score_carriers(
        self, Score* score, const int32_t* samples, const double* dosages, size_t count,
        double frequency, const double* b,
    ) noexcept nogil:
        """False unless the variant is rare, and the others may count by their variance alone."""
        cdef size_t i, sample, n = 0, k = self.design.shape[1]
        cdef double* mu = score.g + self.design.shape[0]
        cdef double x, fit, weight, others = 0
        for i in range(count):
            n += self.mu[samples[i]] > 0
            if n >= self.most_carriers:
                return False
        for i in range(k):
            others += b[i] * row_product(&self.gram[i, 0], b, k)
        score.observed, score.variance, n = -row_product(&self.gradient[0], b, k), 0, 0
        for i in range(count):
            sample = samples[i]
            if self.mu[sample] > 0:
                x = frequency * self.ploidy[sample] if isnan(dosages[i]) else dosages[i]
                fit = row_product(&self.design[sample, 0], b, k)
                score.g[n], mu[n] = x - fit, self.mu[sample]
                weight = mu[n] * (1 - mu[n])
                score.observed += x * (self.is_case[sample] - mu[n])
                score.variance += weight * (x - fit) * (x - fit)
                others -= weight * fit * fit
                n += 1
        score.n, score.mu = n, mu
        score.variance += max(others, 0)
        return others <= LARGEST_NORMAL_SHARE * score.variance

    cdef void score_everyone(
        self, Score* score, const int32_t* samples, const double* dosages, size_t count,
        double frequency, const double* b,
    ) noexcept nogil:
        cdef size_t i, n = self.design.shape[0], k = self.design.shape[1]
        cdef const double* design = &self.design[0, 0]
        cdef const double* mu = &self.mu[0]
        cdef double* g = score.g
        cdef double observed = 0, variance = 0
        for i in range(n):
            g[i] = -row_product(design + i * k, b, k)
        for i in range(count):
            g[samples[i]] += (
                frequency * self.ploidy[samples[i]] if isnan(dosages[i]) else dosages[i]
            )
        for i in range(n):
            observed += g[i] * (self.is_case[i] - mu[i])
            variance += g[i] * g[i] * mu[i] * (1 - mu[i])
        score.n, score.mu, score.observed, score.variance = n, mu, observed, variance
