"""Any weights at linear cost, for logistic and Gaussian noise. Lanes hold eight inputs of a node.

In units of T, Φ's argument is x = centre + Σ_j J_j s_j / 2 with s_j = ±1 of mean μ_j, and

    F = 1/2 + Σ_m Δ g(ω_m) Im[exp(i ω_m centre) φ(ω_m)],      ω_m = (m + 1/2) Δ
    φ(ω) = Π_j [cos(ω J_j / 2) + i μ_j sin(ω J_j / 2)]

with g = 1 / sinh(πω) or exp(-ω²/2) / πω. The sum is the average of a square wave in x + noise
that equals the true step within the *window* |x + noise| < 2π / Δ. Each update chooses the
window and the last frequency from the present inputs, so that what lies beyond either is of
order exp(-digits). docs/kernels.md derives both.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from ..jit.alignment import WIDTH, scratch_rows
from ..jit.decorators import OPTIONS, callee, inlined, parallel_kernel
from ..jit.vector import (
    add_product,
    dot,
    flush_denormals,
    gather,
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
from .dispatch import DENSITY_DIGITS, DIGITS, UnbatchedInputs, most_frequencies

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))
_EXPM1, _DOUBLINGS = tuple(1 / math.factorial(n) for n in range(7, 0, -1)), 8
# μ / atanh μ in powers of μ². Every later term is negative, so this is an upper bound.
_KEARNS_SAUL = (-428 / 14175, -44 / 945, -4 / 45, -1 / 3, 1.0)
_LOOK_AHEAD = 256
_MOST_PASSES = 4
_TAILS = 10  # two of the window, and one for each pass, with room for a factor left out
_EPSILON = 2.0**-53
_LEAST_BIAS = 1e-30  # of |μ|, so that no factor of φ is zero and χ may divide by it


class FourierFields(NamedTuple):
    """Each node's inputs are padded with zero multiples to a whole number of vectors."""

    indptr: np.ndarray
    inputs: np.ndarray
    multiple: np.ndarray
    scale: np.ndarray  # J / multiple, before dividing by T
    centre: np.ndarray  # likewise
    absolute: np.ndarray  # Σ |multiple|
    largest: np.ndarray  # max |multiple|


class Series(NamedTuple):
    temperature: float
    is_logistic: bool
    digits: float
    is_density: bool  # average Φ' in place of Φ


class FourierScratch(NamedTuple):
    """A row of each for every thread."""

    bias: np.ndarray  # μ of each input
    real: np.ndarray  # of φ, as [m, lane]
    imaginary: np.ndarray
    error_bound: np.ndarray  # in a row's first cell: the largest so far


@callee
def _times(a_real: Any, a_imaginary: Any, b_real: Any, b_imaginary: Any) -> Any:
    real = subtract_product(a_real * b_real, a_imaginary, b_imaginary)
    return real, dot((a_real, a_imaginary), (b_imaginary, b_real))


@callee
def _cos_sin(angle: Any) -> Any:
    """Of angles up to π/4."""
    square, sine, cosine = angle * angle, splat(0.0), splat(0.0)
    for n in range(len(_SINE)):
        sine = add_product(splat(_SINE[n]), sine, square)
        cosine = add_product(splat(_COSINE[n]), cosine, square)
    return cosine, sine * angle


@callee
def _first_wave(cosine: Any, sine: Any, a: Any, b: Any) -> Any:
    """A *wave* is a cos and b sin of an odd multiple of an angle, with what steps both on."""
    return a * cosine, b * sine, splat(0.0), splat(2.0) * b * sine, splat(-4.0) * sine * sine


@callee
def _next_wave(wave: Any) -> Any:
    """Reinsch's form of the recurrence, whose error grows as m and not as m²."""
    c, s, c_step, s_step, bend = wave
    c_step, s_step = add_product(c_step, bend, c), add_product(s_step, bend, s)
    return c + c_step, s + s_step, c_step, s_step, bend


@callee
def _take_in(
    real: np.ndarray, imaginary: np.ndarray, at: int, x: Any, y: Any, is_first: bool
) -> None:
    if not is_first:
        x, y = _times(load(real, at), load(imaginary, at), x, y)
    store(real, at, x)
    store(imaginary, at, y)


@callee
def _tail(variance: float, jump: float, series: Series) -> float:
    """Chernoff's bound on |x - mean + noise|: Bernstein's form, or sub-Gaussian with no jump."""
    if not series.is_logistic:
        variance += 1.0
    slack = math.sqrt(variance / (2 * series.digits))
    if series.is_logistic:
        slack = max(slack, 1.0 - jump / 3, 1e-9)
    return series.digits * (slack + jump / 3) + variance / (2 * slack)


@callee
def _last_frequency(damping: float, series: Series) -> float:
    """Where g(ω) exp(-damping ω² / 2) has fallen to exp(-digits)."""
    if not series.is_logistic:
        return math.sqrt(2 * series.digits / (1 + damping))
    return 2 * series.digits / (math.pi + math.sqrt(math.pi**2 + 2 * damping * series.digits))


@callee
def _damping(multiple: np.ndarray, bias: np.ndarray, scale: float, frequency: float) -> float:
    """A v such that |φ(ω)| ≤ exp(-v ω² / 2) up to this frequency."""
    total, one, reach = splat(0.0), splat(1.0), splat((frequency / (2 * math.pi)) ** 2)
    for at in range(0, len(multiple), WIDTH):
        coupling, mean = splat(scale) * load(multiple, at), load(bias, at)
        square = coupling * coupling
        weak = maximum(subtract_product(one, reach, square), splat(0.0))
        weak = weak * weak
        total = add_product(total, square * subtract_product(one, mean, mean), weak * weak)
    return sum_of(total) / 4


@callee
def _multiply_pairs(
    multiple: np.ndarray,
    bias: np.ndarray,
    angle: float,
    count: int,
    real: np.ndarray,
    imaginary: np.ndarray,
) -> None:
    """The product of two factors is a sum of two waves, which saves a third of the multiplies."""
    one, half = splat(1.0), splat(0.5)
    for at in range(0, len(multiple), 2 * WIDTH):
        cos_a, sin_a = _cos_sin(splat(angle) * load(multiple, at))
        cos_b, sin_b = _cos_sin(splat(angle) * load(multiple, at + WIDTH))
        cos_sum, sin_sum = _times(cos_a, sin_a, cos_b, sin_b)
        cos_gap, sin_gap = _times(cos_a, sin_a, cos_b, splat(0.0) - sin_b)
        a, b = load(bias, at), load(bias, at + WIDTH)
        alike, unlike = half * add_product(one, a, b), half * subtract_product(one, a, b)
        fast = _first_wave(cos_sum, sin_sum, alike, half * (a + b))
        slow = _first_wave(cos_gap, sin_gap, unlike, half * (a - b))
        for m in range(0, WIDTH * count, WIDTH):
            _take_in(real, imaginary, m, fast[0] + slow[0], fast[1] + slow[1], at == 0)
            fast, slow = _next_wave(fast), _next_wave(slow)


@callee
def _multiply_singly(
    multiple: np.ndarray,
    bias: np.ndarray,
    start: int,
    angle: float,
    count: int,
    real: np.ndarray,
    imaginary: np.ndarray,
) -> None:
    for at in range(start, len(multiple), WIDTH):
        cosine, sine = _cos_sin(splat(angle) * load(multiple, at))
        wave = _first_wave(cosine, sine, splat(1.0), load(bias, at))
        for m in range(0, WIDTH * count, WIDTH):
            _take_in(real, imaginary, m, wave[0], wave[1], at == 0)
            wave = _next_wave(wave)


@callee
def _neighbours_product(low: Any, high: Any) -> Any:
    x0, x1 = unzip(low[0], high[0])
    y0, y1 = unzip(low[1], high[1])
    return _times(x0, y0, x1, y1)


@callee
def _two_frequencies(real: np.ndarray, imaginary: np.ndarray, m: int) -> Any:
    low = load(real, WIDTH * m), load(imaginary, WIDTH * m)
    high = load(real, WIDTH * m + WIDTH), load(imaginary, WIDTH * m + WIDTH)
    return _neighbours_product(low, high)


@callee
def _compound(a: Any, b: Any) -> Any:
    """(1 + a)(1 + b) - 1"""
    return add_product(a + b, a, b)


@callee
def _expm1(z: Any) -> Any:
    """For z ≥ 0. Its error is of order 1e-16 wherever exp(-z) matters."""
    small, total = z * splat(2.0**-_DOUBLINGS), splat(0.0)
    for coefficient in _EXPM1:
        total = add_product(splat(coefficient), total, small)
    total = total * small
    for _ in range(_DOUBLINGS):
        total = _compound(total, total)
    return total


@callee
def _weigh(
    step: float, centre: float, count: int, series: Series, real: np.ndarray, imaginary: np.ndarray
) -> float:
    """Leave term m of the series in real[m] and imaginary[m], and return the sum of the latter.

    Here lanes hold eight frequencies.
    """
    zero = splat(0.0)
    one = splat(1.0)
    cosine = math.cos(step * centre / 2)
    sine = math.sin(step * centre / 2)
    x, y, place, total = splat(cosine), splat(sine), splat(0.5), zero
    turn = _times(x, y, x, y)
    if series.is_density:
        x, y = zero - y, x
    for bit, lanes in enumerate((0xAA, 0xCC, 0xF0)):
        mask = np.uint8(lanes)
        x, y = _times(x, y, select(mask, turn[0], one), select(mask, turn[1], zero))
        place = place + select(mask, splat(float(1 << bit)), zero)
        turn = _times(turn[0], turn[1], turn[0], turn[1])
    # exp(z) - 1, for z = πω or ω²/2 and for its first and second differences over eight places.
    if series.is_logistic:
        z, rise, bend = splat(math.pi * step) * place, splat(math.pi * step * WIDTH), zero
    else:
        square, width = splat(step * step / 2), splat(float(WIDTH))
        z, rise = square * place * place, square * width * (place + place + width)
        bend = _expm1(splat((step * WIDTH) ** 2))
    grown, rise = _expm1(z), _expm1(rise)
    for m in range(0, count, WIDTH):
        if series.is_logistic:
            weight = splat(2 * step) * (grown + one) / _compound(grown, grown)
        else:
            weight = splat(1 / math.pi) / add_product(place, place, grown)
        grown, rise = _compound(grown, rise), _compound(rise, bend)
        if series.is_density:
            weight = weight * place * splat(step / series.temperature)
        low = _neighbours_product(
            _two_frequencies(real, imaginary, m), _two_frequencies(real, imaginary, m + 2)
        )
        high = _neighbours_product(
            _two_frequencies(real, imaginary, m + 4), _two_frequencies(real, imaginary, m + 6)
        )
        product = _neighbours_product(low, high)
        term = _times(product[0], product[1], weight * x, weight * y)
        store(real, m, term[0])
        store(imaginary, m, term[1])
        total = total + select(less(place, splat(float(count))), term[1], zero)
        x, y = _times(x, y, turn[0], turn[1])
        place = place + splat(float(WIDTH))
    return sum_of(total)


@inlined
def average_of(
    node: int,
    thread: int,
    fields: FourierFields,
    series: Series,
    state: np.ndarray,
    scratch: FourierScratch,
    may_force_one: bool,
) -> tuple[float, int, float]:
    """The average, the count of its terms, which stay in scratch, and ω_0 J / 2 per multiple."""
    start, bias = fields.indptr[node], scratch.bias[thread]
    multiple = fields.multiple[start : fields.indptr[node + 1]]
    scale = fields.scale[node] / series.temperature
    centre = fields.centre[node] / series.temperature
    shift = spread = proxy = splat(0.0)
    for at in range(0, len(multiple), WIDTH):
        mean = add_product(splat(-1.0), splat(2.0), gather(state, fields.inputs, start + at))
        mean = select(less(mean * mean, splat(_LEAST_BIAS**2)), splat(_LEAST_BIAS), mean)
        store(bias, at, mean)
        prefetch(fields.multiple, start + at + _LOOK_AHEAD)
        prefetch(fields.inputs, start + at + _LOOK_AHEAD)
        half = splat(scale / 2) * load(multiple, at)
        shift = add_product(shift, half, mean)
        spread = add_product(spread, half * half, subtract_product(splat(1.0), mean, mean))
        share = splat(_KEARNS_SAUL[0])
        for coefficient in _KEARNS_SAUL[1:]:
            share = add_product(splat(coefficient), share, mean * mean)
        proxy = add_product(proxy, half * half, share)

    largest, extent = abs(scale) * fields.largest[node], abs(scale) * fields.absolute[node] / 2
    noise, middle = _tail(0.0, 0.0, series), centre + sum_of(shift)
    tail = _tail(sum_of(proxy), 0.0, series)
    tail = min(tail, _tail(sum_of(spread), largest, series)) + (largest if may_force_one else 0.0)
    highest = frequency = _last_frequency(0.0, series)
    total, count, angle, rounding = 0.5 if middle > 0 else -0.5, 0, 0.0, 0.0
    if abs(middle) <= tail and abs(centre) <= extent + noise:
        window = 1.04 * max(min(abs(middle) + tail, abs(centre) + extent + noise), 2 * largest)
        # Five bits of it are kept, so that near a fixed point it stands still.
        split = window * (2.0**48 + 1)
        step = 2 * math.pi / (split - (split - window))
        for _ in range(_MOST_PASSES):
            before = frequency
            frequency = min(
                before, _last_frequency(_damping(multiple, bias, scale, before), series)
            )
            if frequency > 0.9 * before:
                break
        count, angle = math.ceil(frequency / step), step * scale / 4
        real, imaginary = scratch.real[thread], scratch.imaginary[thread]
        # χ divides by each factor, which must then be in the product bit for bit.
        paired = 0 if may_force_one else len(multiple) & -2 * WIDTH
        _multiply_pairs(multiple[:paired], bias, angle, count, real, imaginary)
        _multiply_singly(multiple, bias, paired, angle, count, real, imaginary)
        total = _weigh(step, centre, count, series, real, imaginary)
        rounding = _EPSILON * (len(multiple) * count + 8 * (extent + abs(centre)) * frequency)

    bound = _TAILS * math.exp(-series.digits) + rounding
    if series.is_density:
        bound *= highest / series.temperature
    scratch.error_bound[thread, 0] = max(scratch.error_bound[thread, 0], bound)
    if series.is_density:
        return max(total, 0.0) if count else 0.0, count, angle
    return min(max(0.5 + total, 0.0), 1.0), count, angle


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
    for thread in prange(len(chunks)):
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for node in nodes[first:last]:
                updated[node] = average_of(
                    node, thread, fields, series, state, scratch, np.bool_(False)
                )[0]
        restore_denormals(mode)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def respond_by_fourier(
    chunks: np.ndarray,
    nodes: np.ndarray,
    fields: FourierFields,
    series: Series,
    state: np.ndarray,
    value: np.ndarray,
    chi: np.ndarray,
    scratch: FourierScratch,
) -> None:
    """Also write the derivative by state[n] to response[n].

    That replaces a factor of φ by 2i sin(ω J / 2). Dividing it out loses nothing however small
    it is, because it is made again bit for bit.
    """
    for thread in prange(len(chunks)):
        bias, real, imaginary = (
            scratch.bias[thread],
            scratch.real[thread],
            scratch.imaginary[thread],
        )
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for node in nodes[first:last]:
                average, count, angle = average_of(
                    node, thread, fields, series, state, scratch, np.bool_(True)
                )
                value[node], start = average, fields.indptr[node]
                for at in range(0, fields.indptr[node + 1] - start, WIDTH):
                    mean = load(bias, at)
                    cosine, sine = _cos_sin(splat(angle) * load(fields.multiple, start + at))
                    wave, total = _first_wave(cosine, sine, splat(1.0), mean), splat(0.0)
                    for m in range(np.uintp(count)):
                        term, factor = (splat(real[m]), splat(imaginary[m])), (wave[0], wave[1])
                        total = add_product(total, dot(term, factor), wave[1] / dot(factor, factor))
                        wave = _next_wave(wave)
                    store(bias, at, (total + total) / mean)
                for edge in range(np.uintp(start), np.uintp(fields.indptr[node + 1])):
                    if fields.multiple[edge] != 0:
                        chi[fields.inputs[edge]] = bias[edge - np.uintp(start)]
        restore_denormals(mode)


def series_at(model: Model, temperature: float) -> Series:
    return Series(float(temperature), model.noise.law == "logistic", DIGITS, False)


def series_fields(model: Model, unbatched: UnbatchedInputs, inputs: np.ndarray) -> FourierFields:
    scale, threshold = (
        model.coupling * model.network.unit[unbatched.nodes],
        model.threshold[unbatched.nodes],
    )
    centre = -2 * threshold if model.is_spin else scale * unbatched.total / 2 - threshold
    scale *= 4 if model.is_spin else 1
    return FourierFields(
        unbatched.indptr,
        inputs,
        unbatched.multiple,
        scale,
        centre,
        unbatched.absolute,
        unbatched.largest,
    )


def series_scratch(
    model: Model, unbatched: UnbatchedInputs, rows: np.ndarray, tier: float, threads: int
) -> FourierScratch:
    inputs = frequencies = 0
    if len(rows):
        with np.errstate(over="ignore", invalid="ignore"):  # only in rows that are not chosen
            most = most_frequencies(model, unbatched, tier, DENSITY_DIGITS)
        inputs, frequencies = unbatched.degree[rows[0]], most[rows].max()
    lengths = inputs, *[WIDTH * frequencies] * 2, 1
    return FourierScratch(*(scratch_rows(threads, int(n)) for n in lengths))
