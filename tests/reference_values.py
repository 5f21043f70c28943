"""Costs that were computed without this package, by source. They hold to the last decimal shown.

The printed Tables 2 and 3 of Zayas-Cabán, Lodree and Kaufman (2020) are in baselines/paper, with the citation.
"""

# study1, by an independent sparse policy iteration. The first four were confirmed with the Storm model
# checker and mdpsolver.
STUDY1_OPTIMUM = 11.78134028
STUDY1_LIMIT_9 = 11.82998539
STUDY1_ADMIT_ALL = 13.34952766
STUDY1_REJECT_ALL = 40

# study1 with one change, by the same policy iteration.
DISCOUNTED_OPTIMUM = 128.89983153  # at 0.1 an hour, from the empty site
SLOW_FIRST_OPTIMUM = 11.88353071
COSTLY_VOLUNTEERS_OPTIMUM = 16.17390951  # their holding cost is 1
COSTLY_VOLUNTEERS_LIMIT_8 = 16.33229336
FREE_VOLUNTEERS_OPTIMUM = 6.52653503
LIGHT_OPTIMUM = 2.91708673  # 12 quick customers an hour
LIGHT_LIMIT_2 = 3.06943123
REJECTION_OPTIMUM = 17.07267853  # a rejection cost of 1
COLLABORATIVE_OPTIMUM = 6.87040496
FREE_ALLOCATION_OPTIMUM = 11.76971933
WIDE_CAPS_OPTIMUM = 11.88070573  # caps of 150, 60 and 30

# The assigned presets, by plain relative value iteration to 1e-8.
WAREHOUSE_OPTIMUM = 21.319053
CROWDED_WAREHOUSE_OPTIMUM = 24.030097  # at most 12 on site, a rejection cost of 0.5 and an idle cost of 0.25
SHELTER_OPTIMUM = 24.917524

# Their lower bounds, by column generation with scipy.optimize.linprog.
WAREHOUSE_BOUND = 20.429628
CROWDED_WAREHOUSE_BOUND = 21.982524
SHELTER_BOUND = 21.305425
COUNTY_BOUND = 99.126861

# The following were given with the model's specification, which does not name the method for each.
# study1 under limit 9, with another allocation.
LONGEST_FIRST_LIMIT_9 = 11.83097483  # ties go to the quick task
SLOW_FIRST_LIMIT_9 = 11.96385823
# study1 with a lost cost of 1 on both tasks.
LOST_COST_OPTIMUM = 11.91564330
# study1 with a patience of 2 and 0.25 hours, and lost costs of 1 and 10.
IMPATIENT_OPTIMUM = 13.39305397
IMPATIENT_LIMIT_9 = 16.51855043
IMPATIENT_SLOW_FIRST_OPTIMUM = 12.23564185
# Totals for the day.
SURGE_OPTIMUM = 175.729808
SURGE_LIMIT_11 = 191.201471
SURGE_HOURLY_LIMITS = 177.684390  # 4, 6, 9, 13, 12, 11, 9, 8, 7, 6, 6, 6
# Rules for assigned volunteers.
WAREHOUSE_INDEX_POLICY = 21.472216
WAREHOUSE_TARGETS_8_6 = 21.493976
WAREHOUSE_DEMAND_LIMIT_19 = 22.336045
SHELTER_INDEX_POLICY = 25.03880
COUNTY_INDEX_POLICY, COUNTY_INDEX_POLICY_ERROR = 102.07, 0.03  # simulated

# One task, everyone admitted and a cap of 20,000, at 4 and at 6.8935 arrivals an hour. Confirmed by
# eliminating the chain's levels one queue length at a time.
LONG_QUEUE = 4.433433
NEARLY_OVERLOADED_QUEUE = 268.4

# The Erlang-A queue, by pyworkforce 0.5.4: arrival rate, service rate, patience and servers; then the share who
# give up and the mean wait.
ERLANG_A = [
    (10 / 3, 1 / 3, 5, 13, 0.02496330363357157, 0.12481651816785785),
    (10 / 3, 1 / 3, 5, 8, 0.23186413468671038, 1.159320673433552),
    (24, 6, 1, 4, 0.11474958798017022, 0.11474958798017022),
    (2, 1, 0.25, 1, 0.6247293788870637, 0.15618234472176593),
]

# A real centre. study1 with 3 staff and an idle cost of 0.25.
STAFFED_OPTIMUM = 10.78137791
STAFFED_LIMIT_6 = 10.92028164
# pantry under these hourly limits, from an independent simulator: the cost and its standard error, the shares on time
# (with standard errors of at most 0.0015), and those left at closing. Each uses 38.64 ± 0.03 volunteer-hours.
PANTRY_LIMITS = (2, 4, 5, 5, 6, 7, 7, 7)
PANTRY = {
    "as it is": (112.8, 0.4, (0.987, 0.828), (5.74, 2.51)),
    "no briefing": (91.6, 0.4, (0.992, 0.883), (5.53, 2.31)),
    "no staff": (1159, 2, (0.393, 0.105), (10.18, 4.33)),
    "exponential work": (116.9, 0.6, (0.983, 0.825), (5.87, 2.43)),
}

# Real days, from an independent simulator on 20,000 days each. pantry under PANTRY_LIMITS with one change: the cost and
# the volunteer-hours, each with its standard error, and the shares on time, whose errors are at most 0.0022.
REAL_PANTRY = [
    ({"day_variation": 0.25}, (160.6, 1.3), (38.63, 0.03), (0.973, 0.716)),
    ({"volunteers.day_variation": 0.4}, (127.4, 0.6), (37.27, 0.05), (0.980, 0.799)),
    (
        {"tasks.0.waiting_at_opening": 30, "tasks.1.waiting_at_opening": 2},
        (215.6, 0.5),
        (38.57, 0.03),
        (0.919, 0.736),
    ),
    ({"breaks": [["12:30", "13:00"]]}, (172.2, 0.4), (38.62, 0.03), (0.946, 0.775)),
    ({"availability": 0.85}, (180.9, 0.6), (38.62, 0.03), (0.972, 0.631)),
]
# The same under these limits, with one more for every 4 customers.
CROWD_PANTRY_LIMITS = (0, 2, 3, 3, 4, 5, 5, 5)
CROWD_PANTRY = ({"day_variation": 0.25}, (156.4, 1.1), (36.42, 0.04), (0.973, 0.721))
# flood: the hourly limits and one_more_per; the volunteer-hours and the share on time, each with its standard error;
# the share on time on the worst day in ten; and the share of days that reach 80%.
FLOOD = [
    ((1, 3, 6, 6, 2, 1, 0, 0), None, (28.03, 0.03), (0.441, 0.003), 0.02, 0.39),
    ((6, 9, 10, 12, 5, 5, 4, 1), None, (61.46, 0.03), (0.806, 0.002), 0.56, 0.81),
    ((-2, -1, 2, 2, -1, -2, -2, -6), 4, (43.62, 0.13), (0.801, 0.001), 0.66, 0.69),
]

# From an independent simulator on 20,000 days each. docs/examples/drive.toml under a limit of 6, with one change: the
# cost and the share on time at the counter, each with its standard error. As it is, it uses these volunteer-hours.
DRIVE = [
    ({}, (163.1, 0.8), (0.8898, 0.0009)),
    ({"stock.at_opening": 0}, (261.6, 1.3), (0.7582, 0.0015)),
    ({"stock.at_opening": 10_000}, (119.9, 0.2), (0.9453, 0.0002)),
    ({"finish_service": None}, (119.7, 0.9), (0.9181, 0.0010)),
]
DRIVE_VOLUNTEER_HOURS = (46.13, 0.02)
# pantry under PANTRY_LIMITS: the cost with its standard error, and the shares on time, whose errors are at most 0.0011.
BUNCHED_PANTRY = [
    ({"tasks.groceries.mean_bunch": 3}, (241.3, 0.7), (0.925, 0.709)),
    ({"finish_service": True}, (130.6, 0.4), (0.966, 0.931)),
    ({"tasks.groceries.mean_bunch": 3, "finish_service": True}, (270.7, 0.8), (0.870, 0.907)),
]
# From an independent solver: crew targets (4, 5) on depot, and a limit of 7 on depot with up to 12 shared volunteers.
DEPOT_TARGETS_4_5 = 16.519993
SHARED_DEPOT_LIMIT_7 = 13.390490
