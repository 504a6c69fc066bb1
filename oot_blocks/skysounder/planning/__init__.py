"""Plan a flight: from a shape to mission files, a link budget and a campaign file."""

from skysounder.missions.plan import FlightLimits
from skysounder.planning.budget import BudgetSettings
from skysounder.planning.result import PlanResult
from skysounder.planning.run import plan_flight
from skysounder.planning.shapes import GridRoute, Hovers, LineRoute, OrbitRoute

__all__ = [
    "BudgetSettings",
    "FlightLimits",
    "GridRoute",
    "Hovers",
    "LineRoute",
    "OrbitRoute",
    "PlanResult",
    "plan_flight",
]
