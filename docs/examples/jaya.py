"""Jaya (Rao 2016): move toward the best member and away from the worst."""

import numpy as np


def jaya(problem, rng, population=30, iterations=500, pull=1.0):
    members, fitness = problem.evaluate(problem.sample(rng, population))
    for _ in range(iterations):
        best, worst = members[fitness.argmin()], members[fitness.argmax()]
        toward, away = rng.random((2, *members.shape))
        moved = members + pull * toward * (best - members) - away * (worst - members)
        moved, moved_fitness = problem.evaluate(moved)
        members = np.where((moved_fitness < fitness)[:, None], moved, members)
        fitness = np.minimum(moved_fitness, fitness)
