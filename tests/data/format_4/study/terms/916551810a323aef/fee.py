def term(model, rate: float = 1):
    model.add_cost(rate * model["Dear"] * model.hours)
