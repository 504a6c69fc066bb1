"""Moving flights: points along a route, the fits of loss against distance, and a radio map."""

from skysounder.survey.result import SurveyResult
from skysounder.survey.run import campaign_of_levels, run_survey

__all__ = ["SurveyResult", "campaign_of_levels", "run_survey"]
