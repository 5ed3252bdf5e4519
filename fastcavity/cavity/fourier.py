"""The cavity average as a Fourier series, for any weights with logistic or Gaussian noise.

The table of table.py needs couplings that are whole multiples of a unit, and its work grows as k²
for k inputs. This kernel takes any real couplings, and its work is k times the number of terms,
which is often about 30. In return, it needs T > 0, and has an absolute error of about 4e-10.

The series
----------
Write each input as s_j = 2 n_j - 1 = ±1, which has the mean μ_j = 2 P_j - 1. In units of T, the
argument of Φ is then

    x = c + Σ_j J_j s_j / 2,    with the centre c = Σ_j J_j / 2 - θ.

(For spins the argument is 2(h - θ), so J_j is four times the coupling and c = -2θ.) The node turns
on if y = x + z is positive, where z is the noise, and so F = 1/2 + E[sign y] / 2. Within a window
|y| < W, the sign equals a square wave of period 2W, whose Fourier series is

    sign(y) / 2 = Σ_m Δ sin(ω_m y) / (π ω_m),    ω_m = (m + 1/2) Δ,    Δ = 2π / W,    m = 0, 1, ...

The inputs and the noise are independent, so the average of exp(iωy) is a product. That gives

    F = 1/2 + Σ_m Δ g(ω_m) Im[exp(i ω_m c) φ(ω_m)],
    φ(ω) = Π_j [cos(ω J_j / 2) + i μ_j sin(ω J_j / 2)],

where g(ω) = E[exp(iωz)] / (πω) is 1 / sinh(πω) for logistic noise, and exp(-ω²/2) / (πω) for
Gaussian noise.

There are two errors: y may fall outside the window, and the sum must end. A wider window needs more
terms, so each update chooses both from the present P_j, to make each error of order exp(-L). L is
`Series.exponent`, and is 24 for F.

The steps
---------
`average_of` computes F for one node:

1. `_read_inputs` finds each μ_j, and the mean and variance of x.
2. `_tail` bounds how far y strays from its mean. If y cannot change sign, F is 0 or 1 with no sum.
3. `_frequency_step` chooses the window, and so Δ.
4. `_cutoff` chooses the last frequency.
5. `_multiply_pairs` and `_multiply_singly` form φ at each frequency. They take most of the time.
6. `_sum_series` multiplies by Δ g exp(iωc), and sums.

Up to step 5, the lanes of a vector (see jit/vector.py) are eight inputs of the node, so each lane
gathers the product of an eighth of the factors. In step 6 they are eight frequencies. The library's
sine and exponential take one number at a time, so polynomials and recurrences replace them.

Derivatives
-----------
Only factor j of φ depends on P_j, so the Jacobian χ_j = ∂F/∂P_j is the same series with that factor
replaced by 2i sin(ω J_j / 2). The derivatives by θ and J need the average of the density Φ' in
place of Φ, for which each term is multiplied by iω / T.

The kernel serves the *unbatched* nodes, which are those that batches.py does not take. As in
table.py, each coupling is stored as its node's unit times a `multiple`, here of any real value.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from .._arrays import WIDTH, scratch_rows
from ..jit.decorators import OPTIONS, callee, inlined, parallel_kernel
from ..jit.vector import (
    Vector,
    add_product,
    dot,
    flush_denormals,
    gather,
    lane_numbers,
    less,
    load,
    maximum,
    prefetch,
    restore_denormals,
    select,
    splat,
    store,
    subtract_product,
    sum_of,
    unzip,
)
from ..model.model import Model
from .dispatch import DENSITY_EXPONENT, SERIES_EXPONENT, UnbatchedInputs, most_frequencies

# Taylor coefficients for Horner's rule, with the highest power first.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))
_EXPM1 = tuple(1 / math.factorial(n) for n in range(7, 0, -1))
# μ / atanh μ in powers of μ². Every later term is negative, so this is an upper bound.
_KEARNS_SAUL = (-428 / 14175, -44 / 945, -4 / 45, -1 / 3, 1.0)

_EXPM1_DOUBLINGS = 8
_PREFETCHED_INPUTS = 256
_CUTOFF_PASSES = 4
# The error bound in units of exp(-L): two tails of the window, one for each pass of the cutoff, and
# a margin for the factor that χ leaves out.
_TAILS = 10
_EPSILON = 2.0**-53
_LEAST_BIAS = 1e-30  # the least |μ|, so that no factor of φ is zero and χ may divide by it
# The lanes whose numbers have bit 0, 1 and 2 set: (1, 3, 5, 7), (2, 3, 6, 7) and (4, 5, 6, 7).
_LANES_WITH_BIT = (0b10101010, 0b11001100, 0b11110000)

Complex = tuple[Vector, Vector]  # the real and the imaginary part
Wave = tuple[Vector, Vector, Vector, Vector, Vector]  # see `_first_wave`


class FourierFields(NamedTuple):
    """The couplings of some nodes, in CSR form.

    Each row is padded to a whole number of vectors with zero multiples, whose factor of φ is 1.
    """

    indptr: np.ndarray
    inputs: np.ndarray  # by edge: the index of P_j in the state
    multiple: np.ndarray  # by edge
    scale: np.ndarray  # by node: J / multiple, before dividing by T
    centre: np.ndarray  # by node: c, before dividing by T
    absolute: np.ndarray  # by node: Σ |multiple|
    largest: np.ndarray  # by node: max |multiple|


class Series(NamedTuple):
    """The parameters of the series that all nodes share."""

    temperature: float
    is_logistic: bool  # otherwise the noise is Gaussian
    exponent: float  # L, where each error is of order exp(-L)
    is_density: bool  # whether to average Φ' in place of Φ


class FourierScratch(NamedTuple):
    """Working space. Each array has a row for each thread."""

    magnetisation: np.ndarray  # μ_j of the present node
    real: np.ndarray  # each lane's part of φ(ω_m), as [m, lane]; later the terms of the series
    imaginary: np.ndarray
    error_bound: np.ndarray  # the first cell of a row has the largest bound so far


def series_at(model: Model, temperature: float) -> Series:
    """Return the parameters of the series for F at this temperature."""
    is_logistic = model.noise.distribution == "logistic"
    return Series(float(temperature), is_logistic, SERIES_EXPONENT, is_density=False)


def series_fields(model: Model, rows: UnbatchedInputs, inputs: np.ndarray) -> FourierFields:
    """Return the couplings of `rows`. `inputs` gives the index in the state for each edge."""
    scale = model.coupling * model.network.unit[rows.nodes]
    threshold = model.threshold[rows.nodes]
    centre = -2 * threshold if model.is_spin else scale * rows.total / 2 - threshold
    scale *= 4 if model.is_spin else 1
    return FourierFields(
        rows.indptr, inputs, rows.multiple, scale, centre, rows.absolute, rows.largest
    )


def series_scratch(
    model: Model, unbatched: UnbatchedInputs, rows: np.ndarray, tier: float, threads: int
) -> FourierScratch:
    """Allocate enough working space for these rows of `unbatched`, at any T of at least `tier`."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # only in other rows
        frequencies = most_frequencies(model, unbatched, tier, DENSITY_EXPONENT)[rows]
    cells = WIDTH * frequencies.max(initial=0)
    lengths = unbatched.degree[rows].max(initial=0), cells, cells, 1
    return FourierScratch(*(scratch_rows(threads, int(length)) for length in lengths))


@inlined
def average_of(
    node: int,
    thread: int,
    fields: FourierFields,
    series: Series,
    state: np.ndarray,
    scratch: FourierScratch,
    is_for_chi: bool,
) -> tuple[float, int, float]:
    """Return F of one row of `fields`, the number of terms, and the angle ω_0 J / (2 multiple).

    The terms and the μ_j stay in the thread's scratch rows, and its error bound is raised to cover
    this node. With `is_for_chi`, the series also holds with any one input forced on or off. Pass
    that flag as `np.bool_`, or Numba compiles this function once for each literal value.
    """
    start, magnetisation = fields.indptr[node], scratch.magnetisation[thread]
    multiple = fields.multiple[start : fields.indptr[node + 1]]
    scale = fields.scale[node] / series.temperature
    centre = fields.centre[node] / series.temperature
    largest = abs(scale) * fields.largest[node]  # max |J_j|
    extent = abs(scale) * fields.absolute[node] / 2  # max |x - c|
    shift, variance, proxy = _read_inputs(fields, start, multiple, scale, state, magnetisation)
    mean = centre + shift

    # But for a probability of exp(-L), y is within `tail` of its mean and `noise` of x.
    tail = min(_tail(proxy, 0.0, series), _tail(variance, largest, series))
    tail += largest if is_for_chi else 0.0
    noise = _tail(0.0, 0.0, series)

    total = 0.5 if mean > 0 else -0.5  # E[sign y] / 2, unless y can change sign
    count, angle, rounding = 0, 0.0, 0.0
    if abs(mean) <= tail and abs(centre) <= extent + noise:
        step = _frequency_step(min(abs(mean) + tail, abs(centre) + extent + noise), largest)
        cutoff = _cutoff(multiple, magnetisation, scale, series)
        count = math.ceil(cutoff / step)
        angle = step * scale / 4
        real, imaginary = scratch.real[thread], scratch.imaginary[thread]
        # χ divides by single factors, which must then be in the product bit for bit.
        paired = 0 if is_for_chi else len(multiple) - len(multiple) % (2 * WIDTH)
        _multiply_pairs(multiple[:paired], magnetisation, angle, count, real, imaginary)
        _multiply_singly(multiple, magnetisation, paired, angle, count, real, imaginary)
        total = _sum_series(step, centre, count, series, real, imaginary)
        # Floating-point error comes from the recurrences, and from the phases ωx.
        rounding = _EPSILON * (len(multiple) * count + 8 * (extent + abs(centre)) * cutoff)

    bound = _TAILS * math.exp(-series.exponent) + rounding
    average = min(max(0.5 + total, 0.0), 1.0)
    if series.is_density:  # differentiating multiplies each term, and its error, by ω / T
        bound *= _last_frequency(0.0, series) / series.temperature
        average = max(total, 0.0) if count else 0.0
    scratch.error_bound[thread, 0] = max(scratch.error_bound[thread, 0], bound)
    return average, count, angle


@inlined
def _read_inputs(
    fields: FourierFields,
    start: int,
    multiple: np.ndarray,
    scale: float,
    state: np.ndarray,
    magnetisation: np.ndarray,
) -> tuple[float, float, float]:
    """Write each μ_j to `magnetisation`. Return the mean, variance and variance proxy of x - c.

    The proxy is Σ_j (J_j / 2)² μ_j / atanh μ_j. By the inequality of Kearns and Saul, x obeys the
    tail bound of a Gaussian with that variance.
    """
    shift = variance = proxy = splat(0.0)
    for at in range(0, len(multiple), WIDTH):
        mu = add_product(splat(-1.0), splat(2.0), gather(state, fields.inputs, start + at))
        mu = select(less(mu * mu, splat(_LEAST_BIAS**2)), splat(_LEAST_BIAS), mu)
        store(magnetisation, at, mu)
        prefetch(fields.multiple, start + at + _PREFETCHED_INPUTS)
        prefetch(fields.inputs, start + at + _PREFETCHED_INPUTS)
        half = splat(scale / 2) * load(multiple, at)
        shift = add_product(shift, half, mu)
        variance = add_product(variance, half * half, subtract_product(splat(1.0), mu, mu))
        proxy = add_product(proxy, half * half, _polynomial(_KEARNS_SAUL, mu * mu))
    return sum_of(shift), sum_of(variance), sum_of(proxy)


@callee
def _tail(variance: float, jump: float, series: Series) -> float:
    """Return a distance t by which y exceeds its mean with a probability under exp(-L).

    This is Bernstein's bound for a sum with this variance, whose terms are at most `jump` from
    their means. With no jump it is the Gaussian bound. Chernoff's parameter is
    λ = 1 / (slack + jump / 3), and the slack is chosen to make t least. Gaussian noise adds 1 to
    the variance. Logistic noise has Φ(x) ≤ exp(λx) if λ ≤ 1, so it only sets that limit on λ.
    """
    if not series.is_logistic:
        variance += 1.0
    slack = math.sqrt(variance / (2 * series.exponent))
    if series.is_logistic:
        slack = max(slack, 1.0 - jump / 3, 1e-9)
    return series.exponent * (slack + jump / 3) + variance / (2 * slack)


@callee
def _frequency_step(largest_y: float, largest_coupling: float) -> float:
    """Return Δ = 2π / W, for a window W that contains `largest_y`.

    W is at least twice every coupling, so that the angles ω_0 J / 2 are at most π/4. It is rounded
    to five bits by Veltkamp's splitting. Near a fixed point it then stands still, and so the error
    of the series does not jitter from one update to the next. Rounding can take off 1/32, for which
    the factor of 1.04 allows.
    """
    window = 1.04 * max(largest_y, 2 * largest_coupling)
    magnified = window * (2.0**48 + 1)
    return 2 * math.pi / (magnified - (magnified - window))


@inlined
def _cutoff(multiple: np.ndarray, magnetisation: np.ndarray, scale: float, series: Series) -> float:
    """Return a frequency beyond which the terms are negligible.

    The noise alone gives a first cutoff. Many weak inputs make φ decay well before it. The bound on
    that decay is stronger over a shorter range, so it is applied again while it gains a tenth.
    """
    cutoff = _last_frequency(0.0, series)
    for _ in range(_CUTOFF_PASSES):
        before = cutoff
        cutoff = min(
            before, _last_frequency(_damping(multiple, magnetisation, scale, before), series)
        )
        if cutoff > 0.9 * before:
            break
    return cutoff


@callee
def _last_frequency(damping: float, series: Series) -> float:
    """Return the ω at which exp(-damping ω² / 2) times exp(-πω) or exp(-ω² / 2) is exp(-L)."""
    if not series.is_logistic:
        return math.sqrt(2 * series.exponent / (1 + damping))
    return 2 * series.exponent / (math.pi + math.sqrt(math.pi**2 + 2 * damping * series.exponent))


@callee
def _damping(
    multiple: np.ndarray, magnetisation: np.ndarray, scale: float, frequency: float
) -> float:
    """Return a v such that |φ(ω)| ≤ exp(-v ω² / 2) up to this frequency.

    With u = ωJ / 2, a factor of φ has the squared modulus 1 - (1 - μ²) sin²u, and for |u| < π,
    sin²u ≥ u² (1 - u²/π²)⁴. So v = Σ_j (1 - μ_j²) (J_j / 2)² max(1 - u_j²/π², 0)⁴.
    """
    total, one = splat(0.0), splat(1.0)
    per_square = splat((frequency / (2 * math.pi)) ** 2)
    for at in range(0, len(multiple), WIDTH):
        coupling, mu = splat(scale) * load(multiple, at), load(magnetisation, at)
        square = coupling * coupling
        weak = maximum(subtract_product(one, per_square, square), splat(0.0))
        weak = weak * weak
        total = add_product(total, square * subtract_product(one, mu, mu), weak * weak)
    return sum_of(total) / 4


@callee
def _multiply_singly(
    multiple: np.ndarray,
    magnetisation: np.ndarray,
    start: int,
    angle: float,
    count: int,
    real: np.ndarray,
    imaginary: np.ndarray,
) -> None:
    """Multiply φ at `count` frequencies by the factor of each input from `start` onwards."""
    for at in range(start, len(multiple), WIDTH):
        phase = _cos_sin(splat(angle) * load(multiple, at))
        wave = _first_wave(phase, splat(1.0), load(magnetisation, at))
        for m in range(0, WIDTH * count, WIDTH):
            _multiply_into(real, imaginary, m, (wave[0], wave[1]), at == 0)
            wave = _next_wave(wave)


@callee
def _multiply_pairs(
    multiple: np.ndarray,
    magnetisation: np.ndarray,
    angle: float,
    count: int,
    real: np.ndarray,
    imaginary: np.ndarray,
) -> None:
    """Do as `_multiply_singly` for two vectors of inputs at once, with a third fewer multiplies.

    The product of two factors is the sum of two waves, so adding replaces a complex multiply:

        (cos A + i a sin A)(cos B + i b sin B) = [(1 + ab) cos(A + B) + i (a + b) sin(A + B)] / 2
                                               + [(1 - ab) cos(A - B) + i (a - b) sin(A - B)] / 2
    """
    one, half = splat(1.0), splat(0.5)
    for at in range(0, len(multiple), 2 * WIDTH):
        phase_a = _cos_sin(splat(angle) * load(multiple, at))
        cos_b, sin_b = _cos_sin(splat(angle) * load(multiple, at + WIDTH))
        a, b = load(magnetisation, at), load(magnetisation, at + WIDTH)
        alike, unlike = half * add_product(one, a, b), half * subtract_product(one, a, b)
        fast = _first_wave(_times(phase_a, (cos_b, sin_b)), alike, half * (a + b))
        slow = _first_wave(_times(phase_a, (cos_b, splat(0.0) - sin_b)), unlike, half * (a - b))
        for m in range(0, WIDTH * count, WIDTH):
            _multiply_into(real, imaginary, m, (fast[0] + slow[0], fast[1] + slow[1]), at == 0)
            fast, slow = _next_wave(fast), _next_wave(slow)


@callee
def _first_wave(phase: Complex, a: Vector, b: Vector) -> Wave:
    """Start the sequence a cos((2m + 1) α) + i b sin((2m + 1) α) at m = 0, given exp(iα).

    The tuple has the real and imaginary parts, the change of each since m - 1, and -4 sin²α.
    """
    cosine, sine = phase
    return a * cosine, b * sine, splat(0.0), splat(2.0) * b * sine, splat(-4.0) * sine * sine


@callee
def _next_wave(wave: Wave) -> Wave:
    """Step a wave from m to m + 1, by u(m + 1) - u(m) = u(m) - u(m - 1) - 4 sin²α u(m).

    This is Reinsch's form of u(m + 1) = 2 cos 2α u(m) - u(m - 1). For a small α the cosine is near
    1 and has lost the digits of α, so the error of the usual form grows as m². This one grows as m.
    """
    x, y, x_change, y_change, curvature = wave
    x_change, y_change = add_product(x_change, curvature, x), add_product(y_change, curvature, y)
    return x + x_change, y + y_change, x_change, y_change, curvature


@callee
def _multiply_into(
    real: np.ndarray, imaginary: np.ndarray, at: int, factor: Complex, is_first: bool
) -> None:
    """Multiply the vector at `at` by a factor. The first factor overwrites the last node's φ."""
    if not is_first:
        factor = _times((load(real, at), load(imaginary, at)), factor)
    store(real, at, factor[0])
    store(imaginary, at, factor[1])


@callee
def _sum_series(
    step: float, centre: float, count: int, series: Series, real: np.ndarray, imaginary: np.ndarray
) -> float:
    """Return the sum over m < `count` of Im[Δ g(ω_m) exp(i ω_m c) φ(ω_m)].

    The complex term m is left in real[m] and imaginary[m], over parts of φ that are already used.
    For the average of Φ', each term is differentiated by c, which multiplies it by iω / T.
    """
    zero, one, width = splat(0.0), splat(1.0), splat(float(WIDTH))
    index = lane_numbers() + splat(0.5)  # m + 1/2
    phase, turn = _first_phases(step * centre / 2, series.is_density)

    # g needs exp(z), for z = πω or ω²/2. From one vector to the next, z grows by a first difference
    # that itself grows by a constant second difference. Each is held as exp(...) - 1, because
    # sinh(πω) would otherwise lose its digits at small ω.
    if series.is_logistic:
        z, rise, bend = splat(math.pi * step) * index, splat(math.pi * step * WIDTH), zero
    else:
        square = splat(step * step / 2)
        z, rise = square * index * index, square * width * (index + index + width)
        bend = _expm1(splat((step * WIDTH) ** 2))
    growth, rise = _expm1(z), _expm1(rise)

    total = zero
    for m in range(0, count, WIDTH):
        if series.is_logistic:  # Δ / sinh z = 2Δ exp(z) / (exp(2z) - 1)
            weight = splat(2 * step) * (growth + one) / _compound(growth, growth)
        else:  # Δ exp(-z) / πω = 1 / (π (m + 1/2) exp(z))
            weight = splat(1 / math.pi) / add_product(index, index, growth)
        growth, rise = _compound(growth, rise), _compound(rise, bend)
        if series.is_density:
            weight = weight * index * splat(step / series.temperature)
        phi = _product_over_lanes(real, imaginary, m)
        term = _times(phi, (weight * phase[0], weight * phase[1]))
        store(real, m, term[0])
        store(imaginary, m, term[1])
        total = total + select(less(index, splat(float(count))), term[1], zero)
        phase = _times(phase, turn)
        index = index + width
    return sum_of(total)


@inlined
def _first_phases(angle: float, times_i: bool) -> tuple[Complex, Complex]:
    """Return exp(i (2m + 1) angle) in lanes m = 0, ..., 7, and the factor that adds 8 to m.

    Lane m needs the m-th power of exp(2i angle), which is built from the binary digits of m.
    """
    phase = splat(math.cos(angle)), splat(math.sin(angle))
    turn = _times(phase, phase)
    if times_i:
        phase = splat(0.0) - phase[1], phase[0]
    for lanes in _LANES_WITH_BIT:
        factor = select(lanes, turn[0], splat(1.0)), select(lanes, turn[1], splat(0.0))
        phase = _times(phase, factor)
        turn = _times(turn, turn)
    return phase, turn


@inlined
def _product_over_lanes(real: np.ndarray, imaginary: np.ndarray, m: int) -> Complex:
    """Return φ at the eight frequencies from m, each the product of the lanes of its own vector.

    Three rounds of multiplying neighbours reduce the eight vectors to four, two and one.
    """
    low = _pair_up(_two_vectors(real, imaginary, m), _two_vectors(real, imaginary, m + 2))
    high = _pair_up(_two_vectors(real, imaginary, m + 4), _two_vectors(real, imaginary, m + 6))
    return _pair_up(low, high)


@callee
def _two_vectors(real: np.ndarray, imaginary: np.ndarray, m: int) -> Complex:
    """Load the vectors of frequencies m and m + 1, and multiply their neighbouring lanes."""
    low = load(real, WIDTH * m), load(imaginary, WIDTH * m)
    high = load(real, WIDTH * m + WIDTH), load(imaginary, WIDTH * m + WIDTH)
    return _pair_up(low, high)


@callee
def _pair_up(low: Complex, high: Complex) -> Complex:
    """Return the eight products of neighbours among sixteen complex numbers."""
    x_even, x_odd = unzip(low[0], high[0])
    y_even, y_odd = unzip(low[1], high[1])
    return _times((x_even, y_even), (x_odd, y_odd))


@callee
def _times(a: Complex, b: Complex) -> Complex:
    """Return the complex product ab."""
    return subtract_product(a[0] * b[0], a[1], b[1]), dot(a, (b[1], b[0]))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    """Evaluate a polynomial by Horner's rule."""
    total = splat(coefficients[0])
    for n in range(1, len(coefficients)):
        total = add_product(splat(coefficients[n]), total, x)
    return total


@callee
def _cos_sin(angle: Vector) -> Complex:
    """Return exp(i angle), to rounding error for angles up to π/4."""
    return _polynomial(_COSINE, angle * angle), _polynomial(_SINE, angle * angle) * angle


@callee
def _compound(a: Vector, b: Vector) -> Vector:
    """Return (1 + a)(1 + b) - 1, which is exp(u + v) - 1 if a = exp(u) - 1 and b = exp(v) - 1."""
    return add_product(a + b, a, b)


@callee
def _expm1(z: Vector) -> Vector:
    """Return exp(z) - 1 for z ≥ 0, from the Taylor series at z / 256 and repeated squaring.

    The error that it leaves in exp(-z) is of order 1e-16.
    """
    small = z * splat(2.0**-_EXPM1_DOUBLINGS)
    total = _polynomial(_EXPM1, small) * small
    for _ in range(_EXPM1_DOUBLINGS):
        total = _compound(total, total)
    return total


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def update_by_fourier(
    chunks: np.ndarray,
    nodes: np.ndarray,
    fields: FourierFields,
    series: Series,
    state: np.ndarray,
    updated: np.ndarray,
    scratch: FourierScratch,
) -> None:
    """Write F to updated[node] for each of `nodes`, which are rows of `fields`."""
    for thread in prange(len(chunks)):
        mode, is_for_chi = flush_denormals(), np.bool_(False)
        for first, last in chunks[thread]:
            for node in nodes[first:last]:
                found = average_of(node, thread, fields, series, state, scratch, is_for_chi)
                updated[node] = found[0]
        restore_denormals(mode)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def differentiate_by_fourier(
    chunks: np.ndarray,
    nodes: np.ndarray,
    fields: FourierFields,
    series: Series,
    state: np.ndarray,
    value: np.ndarray,
    chi: np.ndarray,
    scratch: FourierScratch,
) -> None:
    """Write F to value[node], and ∂F/∂state[e] to chi[e]. Here `state` has an entry for each edge.

    Differentiating by P_j replaces the factor f = cos(ωJ/2) + i μ sin(ωJ/2) of each term t by
    2i sin(ωJ/2). So χ = Σ_m Im[2i sin(ωJ/2) t / f] = (2 / μ) Σ_m Im[f] Re[t conj(f)] / |f|².
    Dividing by f loses nothing however small it is, because f is made again bit for bit.
    """
    for thread in prange(len(chunks)):
        magnetisation = scratch.magnetisation[thread]
        real, imaginary = scratch.real[thread], scratch.imaginary[thread]
        mode, is_for_chi = flush_denormals(), np.bool_(True)
        for first, last in chunks[thread]:
            for node in nodes[first:last]:
                found = average_of(node, thread, fields, series, state, scratch, is_for_chi)
                value[node], count, angle = found
                start = fields.indptr[node]
                for at in range(0, fields.indptr[node + 1] - start, WIDTH):
                    mu, total = load(magnetisation, at), splat(0.0)
                    phase = _cos_sin(splat(angle) * load(fields.multiple, start + at))
                    wave = _first_wave(phase, splat(1.0), mu)
                    for m in range(np.uintp(count)):
                        term, factor = (splat(real[m]), splat(imaginary[m])), (wave[0], wave[1])
                        total = add_product(total, dot(term, factor), wave[1] / dot(factor, factor))
                        wave = _next_wave(wave)
                    store(magnetisation, at, (total + total) / mu)  # χ takes the place of μ
                for edge in range(np.uintp(start), np.uintp(fields.indptr[node + 1])):
                    if fields.multiple[edge] != 0:  # it is not padding
                        chi[fields.inputs[edge]] = magnetisation[edge - np.uintp(start)]
        restore_denormals(mode)
