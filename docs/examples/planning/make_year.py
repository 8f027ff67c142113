"""Writes a made-up year of hourly demand and wind, as year_demand.csv and year_wind.csv."""

import numpy as np
import pandas as pd

time = pd.date_range("2030-01-01", periods=8760, freq="h", name="time")
season = np.cos(2 * np.pi * (time.day_of_year - 15) / 365)  # 1 in January, and -1 in July
daytime = -np.cos(2 * np.pi * (time.hour - 4) / 24)
demand = 620 + 90 * season + 150 * daytime - 50 * (time.day_of_week >= 5)
fronts = np.convolve(np.random.default_rng(0).normal(size=8760), np.ones(36) / 6, "same")
wind = 400 * np.clip(0.38 + 0.1 * season + 0.3 * fronts, 0, 1)

pd.DataFrame({"demand": demand}, time).round(1).to_csv("year_demand.csv")
pd.DataFrame({"Downs": wind}, time).round(1).to_csv("year_wind.csv")
