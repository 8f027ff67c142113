"""Small cases with unserved energy and surplus, each of which can be checked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from valvepoint import InputError, solve
from valvepoint.model.system import Areas, make_system
from valvepoint.model.terms.storage import Storage
from valvepoint.model.terms.ties import Ties


def two_areas():
    system = make_system(
        "two", 90, units=("A", "B"), p_min=[0, 0], p_max=[100, 100], cost_linear=[10, 20]
    )
    system = replace(
        system, areas=Areas(("N", "S"), np.array([[50.0, 40]]), ("N", "S"), np.zeros(2))
    )
    tie = {"tie": ["T"], "from": ["N"], "to": ["S"], "limit": [30]}
    return replace(system, terms=(Ties.of(system, ties=tie),))


@pytest.mark.parametrize(
    ("price", "outage", "expected"),
    [(15, "T", 15), (15, "B+T", 15), (1000, "T", 20), (1000, "B+T", 1000)],
)
def test_where_all_load_is_shed_more_load_costs_what_shedding_does(price, outage, expected):
    found = solve(two_areas(), "auto", unserved_price=price, outage=outage)
    assert found.prices.loc[1].to_dict() == pytest.approx({"N": 10, "S": expected})


def test_a_cap_that_only_a_surplus_can_keep(study):
    system = make_system(
        "clean", 50, p_min=[60, 0], p_max=[100, 100], cost_linear=[20, 10], emission_linear=[0, 1]
    )
    keys = {
        "commitment": True,
        "surplus_price": 20,
        "objective": "emission_cap",
        "emission_cap": 10,
    }
    found = solve(system, "auto", **keys)
    assert found.feasible and found.emission == pytest.approx(0, abs=1e-6)
    assert found.value == pytest.approx(60 * 20 + 10 * 20)


def test_a_surplus_can_take_what_a_users_term_supplies():
    def must_take(model):
        model.supply(np.array([500.0, 0, 0]))

    system = make_system("one", [50, 150, 0], p_min=[0], p_max=[100], cost_linear=[10])
    found = solve(system, "auto", term=must_take, surplus_price=1, unserved_price=1000)
    assert found.feasible
    assert (found.surplus_energy, found.unserved_energy) == pytest.approx((450, 50))


def test_a_units_name_goes_before_a_group_of_other_plant():
    system = make_system(
        "named", [50, 150], units=("A", "B"), p_min=[0, 0], p_max=[100, 100], cost_linear=[10, 30]
    )
    store = {"unit": "S", "group": "A", "charge_max": 10, "discharge_max": 10, "energy_max": 100}
    store |= {"energy_initial": 20, "energy_final": 20}
    term = Storage.of(system, storage={name: [value] for name, value in store.items()})
    found = solve(replace(system, terms=(term,)), "auto", outage="A", unserved_price=1000)
    assert found.unserved_energy == pytest.approx(40)


@pytest.mark.parametrize(("stores", "words"), [(4000, "4,001 decisions"), (200, "201 decisions")])
def test_the_limits_count_all_decisions(stores, words):
    system = make_system("stores", np.full(8760, 50.0), p_min=[0], p_max=[100], cost_linear=[10])
    sizes = "charge_max", "discharge_max", "energy_max", "energy_initial", "energy_final"
    rows = {"unit": [f"S{k}" for k in range(stores)], **dict.fromkeys(sizes, np.ones(stores))}
    with pytest.raises(InputError, match=words):
        solve(replace(system, terms=(Storage.of(system, storage=rows),)), "auto")
