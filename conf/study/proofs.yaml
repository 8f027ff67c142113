# The records that `auto` holds, each with the bound of its own trial. See also records.yaml.
algorithm: auto
algorithm.time_limit: 300
grids:
  - system: mf10
    demand: 2400,2500,2600,2700
    algorithm.gap: 0
  - system: eed6
    weight: 0,1
  - system: ed38,ed3,ed13_losses,ed20
  - system: areas6,areas10,areas16,areas40,chp4,chp5,chp7,chp24,wind_weibull,wind_solar,uc10,microgrid
  - system: hydro4_1,hydro4_3
  - system: ded4_wind
    outage: none,wind
  - system: deed5
    reserve: 0.05
  - system: deed5
    weight: 0.5,1
    periodic: true
  - system: deed5
    objective: emission_cap
    emission_cap: 19000
    algorithm.gap: 1.0e-5
  - system: ded10
    reserve: 0.05
    algorithm.gap: 1.0e-4
  - system: ded10
    copies: 3
    algorithm.time_limit: 40
    seed: 0,1
  - system: ded10,deed10
    copies: 10
    algorithm.gap: 1.0e-4
  - system: ded10
    copies: 50
    algorithm.gap: 3.0e-5
  - system: opf30
    objective:
      - cost
      - emission
      - loss
      - voltage_deviation
      - l_index
      - cost+40*loss
      - cost+100*voltage_deviation
      - cost+19*emission+21*voltage_deviation+22*loss
  - system: opf30_valves,opf30_fuels
  - system: opf57
    objective: [cost, loss, voltage_deviation, cost+100*voltage_deviation]
  - system: opf118
    objective: cost,loss
