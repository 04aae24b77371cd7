"""The person attributes that usually say who has a car, a licence, a bike and which income."""

CAR_ATTRIBUTES = (
    "carAvail",
    "car_avail",
    "carAvailability",
    "sim_carAvailability",
    "car_available",
)
LICENCE_ATTRIBUTES = ("hasLicense", "license")
INCOME_ATTRIBUTES = ("income", "householdIncome", "household_income")
BIKE_ATTRIBUTES = (
    "bikeAvailability",
    "bicycleAvailability",
    "bikeAvail",
    "bike_available",
    "hasBike",
)
