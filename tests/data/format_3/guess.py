def search(problem, rng):
    problem.evaluate(problem.sample(rng, 20))
