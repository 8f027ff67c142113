def term(model, rate: float = 2):
    model.add_quantity("water", rate * model["Cheap"] * model.hours)
