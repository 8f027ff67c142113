"""Markets and prices by period, on cases that can be checked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from valvepoint import InputError, lower_bound, solve
from valvepoint.model.changes.scenario import scale_cost, scale_emission, take_out
from valvepoint.model.changes.windows import cut
from valvepoint.model.system import make_system, replicate
from valvepoint.model.terms.markets import Markets, UnitPrices


def town(prices=None, own_prices=None, **market):
    """60 MW for two hours, a unit of 100 MW at 30 $/MWh, and a grid of 40 MW in and 25 out."""
    system = make_system("town", [60, 60], p_min=[0], p_max=[100], cost_linear=[30])
    row = {"market": "Grid", "buy_max": 40, "sell_max": 25, "price": 20} | market
    terms = [Markets.of(system, markets={k: [v] for k, v in row.items()}, prices=prices or {})]
    if own_prices:
        terms.append(UnitPrices.of(system, prices={"G1": own_prices}))
    return replace(system, terms=tuple(terms))


CASES = {
    "it buys while that is cheap": (town(), 2 * (40 * 20 + 20 * 30)),
    "and sells while that pays": (town({"Grid": [20, 50]}), 1400 + 85 * 30 - 25 * 50),
    "but not at a poor price": (town({"Grid": [20, 50]}, sell_price=10), 1400 + 60 * 30),
    "it never buys to sell at once": (town({"Grid.sell": [60, 35]}), 85 * 30 - 25 * 60 + 1400),
    "a unit's price replaces its own": (town(own_prices=[30, 5]), 1400 + 85 * 5 - 25 * 20),
    "a negative price": (town({"Grid": [-10, -10]}), 2 * (-400 + 600)),
}


@pytest.mark.parametrize("algorithm", ["auto", "de"])
@pytest.mark.parametrize("case", CASES)
def test_the_least_cost_is_that_found_by_hand(case, algorithm):
    system, least = CASES[case]
    found = solve(system, algorithm, max_evaluations=2000)
    assert found.feasible and found.cost == pytest.approx(least, abs=1e-3)
    if algorithm == "auto":
        assert lower_bound(system).value == pytest.approx(least, rel=1e-4)


def test_emission_counts_on_what_is_bought_and_scales():
    system = town({"Grid": [20, 50]}, emission=0.5)
    assert solve(system, "auto").emission == pytest.approx(0.5 * 40)
    assert solve(scale_emission(system, 3, "Grid"), "auto").emission == pytest.approx(1.5 * 40)
    capped = solve(system, "auto", objective="emission_cap", emission_cap=5)
    assert capped.decisions["Grid"].tolist() == pytest.approx([10, -25], abs=1e-4)


def test_a_market_that_is_not_at_a_limit_sets_the_price():
    found = solve(town({"Grid": [20, 25]}, buy_max=80), "auto")
    assert np.ravel(found.prices) == pytest.approx([20, 25], abs=1e-4)


def test_scenarios_windows_and_copies_carry_the_prices():
    system = town({"Grid": [20, 50], "Grid.sell": [15, 45]}, own_prices=[30, 40])
    second = 85 * 40 - 25 * 45

    def least(changed):
        return solve(changed, "auto").cost

    assert least(system) == pytest.approx(1400 + second)
    assert least(cut(system, range(1, 2))) == pytest.approx(second)
    assert least(replicate(system, 2)) == pytest.approx(2 * (1400 + second))
    assert least(scale_cost(system, 2)) == pytest.approx(2 * (1400 + second))
    assert least(scale_cost(system, 0.1, "G1")) == pytest.approx(85 * (3 + 4) - 25 * (15 + 45))
    assert least(take_out(system, ["Grid"])) == pytest.approx(60 * (30 + 40))


def test_each_price_is_part_of_the_id():
    systems = [system for system, _ in CASES.values()] + [town(own_prices=[30, 6])]
    assert len({system.fingerprint for system in systems}) == len(systems)


def test_a_demand_beyond_the_units_and_the_market_is_refused():
    assert solve(replace(town(), demand=[140, 60]), "auto").feasible
    with pytest.raises(InputError, match="1 MW"):
        solve(replace(town(), demand=[141, 60]), "auto")


def test_the_microgrid_has_its_recalled_least_cost():
    assert solve("microgrid", "auto").cost == pytest.approx(269.76, abs=1e-4)
