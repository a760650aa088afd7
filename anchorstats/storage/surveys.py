"""The field "survey" of a record's labels: how the sample was drawn."""

from anchorstats.numerics.survey_design import Replicates, Stages, SurveyDesign
from anchorstats.storage.records import Record, fields

_DESIGN = ("columns", "as_values", "settings")
_STAGES = ("stratum_of", "sampled", "scales")
_REPLICATES = ("factors", "scales", "mse")


def write_survey(survey: SurveyDesign | None) -> Record | None:
    if survey is None:
        return None
    units = None
    if survey.units is not None:
        units = fields(survey.units, _REPLICATES if survey.has_replicates else _STAGES)
    return {**fields(survey, _DESIGN), "units": units}


def read_survey(saved: Record | None) -> SurveyDesign | None:
    if saved is None:
        return None
    kind = Replicates if "replicates" in saved["columns"] else Stages
    units = None if saved["units"] is None else kind(**saved["units"])
    return SurveyDesign(**fields(saved, _DESIGN), units=units)
