"""The long SQL views. Each unfolds one list of the view `trials`."""

_OF_TRIAL = "study, trial_id, configuration_id"
_EARLIER = "coalesce(first_period - 1, 0)"  # the periods before a trial's window
_ONE_PRICE = "[{'name': 'power', 'values': marginal_price}]"


def _entries(lists: str) -> str:
    """A row for each entry of this column, as `one`."""
    columns = f"{_OF_TRIAL}, scenario, {_EARLIER} AS earlier, unnest({lists}) AS one"
    return f"(SELECT {columns} FROM trials)"


def _by_period(lists: str, name: str, value: str) -> str:
    """A row for each period of each named series in this column."""
    return f"""
    SELECT {_OF_TRIAL}, generate_subscripts(one.values, 1) + earlier AS period, one.name AS {name},
           unnest(one.values) AS {value}, scenario
    FROM {_entries(lists)}
    """


LONG_VIEWS = f"""
CREATE VIEW schedules AS
SELECT {_OF_TRIAL}, system, period, units[unit_number] AS unit, unit_number, output, scenario
FROM (
    SELECT * EXCLUDE (outputs), unnest(outputs) AS output,
           generate_subscripts(outputs, 1) AS unit_number
    FROM (
        SELECT {_OF_TRIAL}, system, scenario, coalesce(whole_id, system_id) AS system_id,
               unnest(schedule) AS outputs, generate_subscripts(schedule, 1) + {_EARLIER} AS period
        FROM trials
    )
) JOIN fleets USING (study, system_id);

CREATE VIEW decisions AS
SELECT {_OF_TRIAL}, period, unit AS name, output AS value, scenario FROM schedules
UNION ALL {_by_period("other_decisions", "name", "value")};

CREATE VIEW prices AS {_by_period(f"coalesce(prices, {_ONE_PRICE})", "name", "price")};

CREATE VIEW quantities AS
SELECT {_OF_TRIAL}, one.key AS name, one.value AS value, scenario
FROM (
    SELECT {_OF_TRIAL}, scenario, unnest(coalesce(
        map_entries(quantities::JSON::MAP(TEXT, DOUBLE)),
        map_entries(MAP {{'cost': cost, 'emission': nullif(emission, 0), 'loss': nullif(loss, 0)}})
    )) AS one
    FROM trials
) WHERE one.value IS NOT NULL;

CREATE VIEW shadow_prices AS
SELECT {_OF_TRIAL}, one.period + earlier AS period, one.branch AS branch,
       one.contingency AS contingency, one.price AS shadow_price, scenario
FROM {_entries("shadow_prices")};

CREATE VIEW flows AS
SELECT {_OF_TRIAL}, period, branch, flow, rating,
       coalesce(mva, abs(flow)) / nullif(rating, 0) AS loading,
       if(has_prices, coalesce(shadow_price, 0), NULL) AS shadow_price, scenario
FROM (
    SELECT * EXCLUDE (one), generate_subscripts(one.values, 1) + earlier AS period,
           one.name AS branch, one.rating AS rating,
           unnest(one.values) AS flow, unnest(one.mva) AS mva
    FROM (
        SELECT {_OF_TRIAL}, scenario, {_EARLIER} AS earlier, unnest(flows) AS one,
               shadow_prices IS NOT NULL AS has_prices
        FROM trials
    )
) LEFT JOIN (
    SELECT study, trial_id, period, branch, sum(shadow_price) AS shadow_price
    FROM shadow_prices GROUP BY ALL
) USING (study, trial_id, period, branch);

CREATE VIEW voltages AS
SELECT {_OF_TRIAL}, generate_subscripts(one.voltage, 1) + earlier AS period, one.name AS bus,
       unnest(one.voltage) AS voltage, unnest(one.angle) AS angle,
       unnest(one.reactive_output) AS reactive_output, scenario
FROM {_entries("voltages")};

CREATE VIEW energy AS SELECT {_OF_TRIAL}, unnest(energy, recursive := true), scenario FROM trials;
CREATE VIEW history AS SELECT {_OF_TRIAL}, unnest(history, recursive := true), scenario FROM trials;
CREATE VIEW series AS SELECT {_OF_TRIAL}, unnest(series, recursive := true), scenario FROM trials;
"""
