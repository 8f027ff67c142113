def term(model, most=100.0):
    model.require("cap", model.output[:, 1], at_most=most)
