def guess(problem, rng, count):
    problem.evaluate(problem.sample(rng, count))
