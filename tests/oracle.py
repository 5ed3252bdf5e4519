"""Slow, obvious versions of every computation. Nothing here imports fastcavity.

A model is plain data. Fields are summed as fractions of the decimal values, so ties are exact.
"""

import functools
import itertools
import math
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial

import numpy as np

DISTRIBUTIONS = {
    "logistic": lambda z: (1 + math.tanh(z / 2)) / 2,
    "gaussian": lambda z: math.erfc(-z / math.sqrt(2)) / 2,
    "laplace": lambda z: math.exp(z) / 2 if z < 0 else 1 - math.exp(-z) / 2,
    "cauchy": lambda z: 0.5 + math.atan(z) / math.pi,
    "uniform": lambda z: min(1.0, max(0.0, (z + 1) / 2)),
}


@functools.cache
def decimal(value):
    return Fraction(repr(float(value)))


@dataclass
class Model:
    terms: list  # for each node, its (members, weight) pairs; a plain edge has one member
    temperature: float = 0.5
    states: str = "boolean"
    coupling: float = 1.0
    threshold: list | None = None
    noise: object = "logistic"
    clamp: dict = field(default_factory=dict)

    @property
    def nodes(self):
        return range(len(self.terms))

    def value(self, is_on):
        return 1 if is_on else -1 if self.states == "spin" else 0

    def argument(self, node, terms_on):
        total = sum(
            decimal(weight) * self.value(is_on)
            for (_, weight), is_on in zip(self.terms[node], terms_on, strict=True)
        )
        x = decimal(self.coupling) * total - decimal(self.threshold[node] if self.threshold else 0)
        return float(2 * x if self.states == "spin" else x)

    def response(self, node, terms_on):
        x = self.argument(node, terms_on)
        if callable(self.noise):
            return float(self.noise(np.array([x]), self.temperature)[0])
        if self.temperature == 0:
            return 0.5 if x == 0 else float(x > 0)
        return DISTRIBUTIONS[self.noise](x / self.temperature)

    def is_term_on(self, members_on):
        return math.prod(map(self.value, members_on)) == 1

    def held(self, probability):
        return np.array([self.clamp.get(node, probability[node]) for node in self.nodes], float)


def outcomes(chances):
    """Every state of independent variables, with its chance."""
    for state in itertools.product((False, True), repeat=len(chances)):
        yield state, math.prod(p if on else 1 - p for p, on in zip(chances, state, strict=True))


def cavity_node(model, node, probability):
    chances = [
        sum(p for on, p in outcomes([probability[m] for m in members]) if model.is_term_on(on))
        for members, _ in model.terms[node]
    ]
    return math.fsum(p * model.response(node, on) for on, p in outcomes(chances) if p)


def cavity_course(model, initial, steps, damping=0.0):
    course = [model.held(initial)]
    for _ in range(steps):
        new = model.held([cavity_node(model, node, course[-1]) for node in model.nodes])
        course.append(damping * course[-1] + (1 - damping) * new)
    return np.array(course)


def markov_course(model, initial, steps):
    """The marginals of the true dynamics, from the dense transition matrix."""
    states, distribution = zip(*outcomes(model.held(initial)), strict=True)
    transition = []
    for state in states:
        chances = [
            model.response(n, [model.is_term_on([state[m] for m in ms]) for ms, _ in terms])
            for n, terms in enumerate(model.terms)
        ]
        transition.append([p for _, p in outcomes(model.held(chances))])
    course = []
    for _ in range(steps + 1):
        course.append(np.array(distribution) @ np.array(states))
        distribution = np.array(distribution) @ np.array(transition)
    return np.array(course)


def _through(functions, p, covariance):
    """Means and covariances of multilinear functions, whose differences are their derivatives."""
    response, new = np.zeros((len(functions), len(p))), np.zeros(len(functions))
    for i, (function, sources) in enumerate(functions):

        def at(fixed, function=function, sources=sources):
            return function([fixed.get(n, p[n]) for n in sources])

        new[i] = at({})
        for j in sources:
            response[i, j] = at({j: 1}) - at({j: 0})
        for j, k in itertools.combinations(sources, 2):
            corners = itertools.product((0, 1), repeat=2)
            new[i] += covariance[j, k] * sum((-1) ** (a + b) * at({j: a, k: b}) for a, b in corners)
    new, covariance = np.clip(new, 0, 1), np.clip(response @ covariance @ response.T, -0.25, 0.25)
    np.fill_diagonal(covariance, new * (1 - new))
    return new, covariance


def pair_course(model, initial, steps):
    """The pair correction with dense matrices: from nodes to terms, and from terms to nodes."""

    def term_chance(chances):
        return sum(p for on, p in outcomes(chances) if model.is_term_on(on))

    def update(node):
        response = cache(partial(model.response, node))
        return lambda ps: model.clamp.get(node, sum(p * response(on) for on, p in outcomes(ps)))

    terms = sorted({members for row in model.terms for members, _ in row})
    nodes = [(update(n), [terms.index(ms) for ms, _ in model.terms[n]]) for n in model.nodes]
    p = model.held(initial)
    course, covariance = [p], np.diag(p * (1 - p))
    for _ in range(steps):
        of_terms = _through([(term_chance, members) for members in terms], p, covariance)
        p, covariance = _through(nodes, *of_terms)
        course.append(p)
    return np.array(course), covariance


def wide_node(multiples, chances, response):
    """One node with whole multiples, from the untrimmed distribution in extended precision."""
    distribution, lowest = np.ones(1, np.longdouble), 0
    for multiple, chance in zip(multiples, np.asarray(chances, np.longdouble), strict=True):
        gap = np.zeros(abs(multiple), np.longdouble)
        low, high = (1 - chance, chance) if multiple > 0 else (chance, 1 - chance)
        distribution = low * np.append(distribution, gap) + high * np.append(gap, distribution)
        lowest += min(multiple, 0)
    return float(sum(p * response(lowest + n) for n, p in enumerate(distribution)))


def clamps_by_step(model, condition, schedule, steps):
    """The model at each step, with the clamps that then apply."""
    clamps = model.clamp | condition
    for step in range(steps + 1):
        clamps = {n: v for n, v in (clamps | schedule.get(step, {})).items() if v != "free"}
        yield replace(model, clamp=clamps)


def scheduled_course(models, initial, is_exact):
    """By the cavity update, or by following every state of the chain."""
    first, *later = models
    course = [first.held(initial)]
    distribution = dict(outcomes(course[0]))
    for model in later:
        if not is_exact:
            course.append(model.held([cavity_node(model, n, course[-1]) for n in model.nodes]))
            continue
        following = dict.fromkeys(distribution, 0.0)
        for state, chance in distribution.items():
            chances = model.held([cavity_node(model, node, state) for node in model.nodes])
            for new, step_chance in outcomes(chances):
                following[new] += chance * step_chance
        distribution = following
        course.append(np.array(list(distribution.values())) @ np.array(list(distribution)))
    return np.array(course)


def long_run(model, initial):
    """The marginals of the true dynamics, averaged over time, in numbers of unbounded range.

    A chain that idles half the time has the same average, and no period. Its matrix is squared
    until 2^4000 steps have passed.
    """

    def chances(node, state):
        if node in model.clamp:
            return 1 - Decimal(model.clamp[node]), Decimal(model.clamp[node])
        terms_on = [model.is_term_on([state[m] for m in ms]) for ms, _ in model.terms[node]]
        if callable(model.noise) or model.temperature == 0:
            on = Decimal(model.response(node, terms_on))
            return 1 - on, on
        z = model.argument(node, terms_on) / model.temperature
        if model.noise == "logistic":
            return 1 / (1 + Decimal(z).exp()), 1 / (1 + Decimal(-z).exp())
        return Decimal(DISTRIBUTIONS[model.noise](-z)), Decimal(DISTRIBUTIONS[model.noise](z))

    states, start = zip(*outcomes(model.held(initial)), strict=True)
    rows = [[chances(node, state) for node in model.nodes] for state in states]
    matrix = np.array(
        [[math.prod(p[on] for p, on in zip(row, to, strict=True)) for to in states] for row in rows]
    )
    matrix += np.eye(len(states), dtype=int)
    for _ in range(4000):
        before, matrix = matrix, matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
        if (abs(matrix - before) <= matrix * Decimal("1e-20") + Decimal("1e-2000")).all():
            break
    return np.array(start) @ matrix.astype(float) @ np.array(states)


def memory_course(models, initial):
    """The memory correction by its joint distributions, for each step's model, with no derivative.

    joint[i, j][a, b] is the chance that n_i(t) = a and n_j(t - 1) = b.
    """
    first, *later = models
    course, joint = [first.held(initial)] * 2, {}
    for model in later:
        past, present = course[-2:]
        new, new_joint = np.zeros(len(present)), {}
        for i, terms in enumerate(model.terms):
            for was, weight in enumerate([1 - past[i], past[i]]):
                chances = [
                    joint[ms[0], i][1, was] / weight
                    if len(ms) == 1 and (ms[0], i) in joint and weight
                    else sum(p for on, p in outcomes(present[list(ms)]) if model.is_term_on(on))
                    for ms, _ in terms
                ]
                for terms_on, chance in outcomes(np.clip(chances, 0, 1)):
                    on = model.clamp.get(i, model.response(i, terms_on))
                    new[i] += weight * chance * on
                    for (members, _), is_on in zip(terms, terms_on, strict=True):
                        if len(members) == 1:
                            cells = new_joint.setdefault((i, members[0]), np.zeros((2, 2)))
                            cells[:, int(is_on)] += weight * chance * np.array([1 - on, on])
        course.append(new)
        joint = new_joint
    return np.array(course[1:])


def pair_and_memory_course(model, initial, steps):
    """Both corrections with dense matrices, for a model with no complexes."""
    feeds = np.zeros((len(model.nodes),) * 2, bool)
    for i, terms in enumerate(model.terms):
        feeds[i, [members[0] for members, _ in terms]] = True
    is_mutual = feeds & feeds.T

    def update(i, q, *by):
        """F_i, differentiated by these inputs."""
        if not by:
            return model.clamp[i] if i in model.clamp else cavity_node(model, i, q)
        on, off = (update(i, [*q[: by[0]], n, *q[by[0] + 1 :]], *by[1:]) for n in (1, 0))
        return on - off

    course = [past := model.held(initial)]
    covariance, (lagged, first_order) = np.diag(past * (1 - past)), np.zeros((2, *feeds.shape))
    for _ in range(steps):
        p, new = course[-1], np.zeros(len(past))
        response, new_lagged = np.zeros((2, *feeds.shape))
        for i in model.nodes:
            sources, means = np.flatnonzero(feeds[i]), np.zeros(len(p))
            for sign, weight in ((-1, 1 - past[i]), (1, past[i])):
                q = np.clip(p + sign * lagged[:, i] / max(weight, 1e-200), 0, 1)
                new[i] += weight * update(i, q)
                means += weight * q
                for j in sources:
                    response[i, j] += weight * update(i, q, j)
                    new_lagged[i, j] += weight * q[j] * update(i, [*q[:j], 1, *q[j + 1 :]])
            new_lagged[i] -= new[i] * means
            for j, k in itertools.combinations(sources, 2):
                explained = (
                    first_order[j, i] * first_order[k, i] / (past[i] * (1 - past[i]) + 1e-12)
                )
                new[i] += (covariance[j, k] - explained) * update(i, p, j, k)
        lagged, first_order = new_lagged * is_mutual, response @ covariance * is_mutual
        past, new = p, np.clip(new, 0, 1)
        covariance = np.clip(response @ covariance @ response.T, -0.25, 0.25)
        np.fill_diagonal(covariance, new * (1 - new))
        course.append(new)
    return np.array(course)
