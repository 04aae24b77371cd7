"""The person attributes that usually say who has a car, a licence and which income."""

CAR_ATTRIBUTES = (
    "carAvail",
    "car_avail",
    "carAvailability",
    "sim_carAvailability",
    "car_available",
)
LICENCE_ATTRIBUTES = ("hasLicense", "license")
INCOME_ATTRIBUTES = ("income", "householdIncome", "household_income")
