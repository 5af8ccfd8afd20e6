"""Findings that are read off a course, and so follow its criteria and its review."""

from collections.abc import Iterator, Sequence

from ..measurement.left_out import LeftOut
from ..measurement.response import Response
from ..measurement.sharpness import like_grain
from ..measurement.survey import Survey
from ..measurement.tracers import outside_window
from ..measurement.tumours import Tumour
from .catalogue import millilitres
from .log import Finding

_MOST_NAMED = 3


def of_scans(survey: Survey) -> Iterator[Finding]:
    """Whether the rules suit these scans, and how the scans were made alike."""
    if not survey.outlines_tumours:
        text = (
            f"{survey.obstacle(0)} So no category is given, and the regions that changed are "
            "followed instead: their volumes are not a tumour's. If it is amino-acid PET, or you "
            "want the rules all the same, say so (--tracer amino-acid)."
        )
        yield Finding("no category", text, serious=False)
        return
    if survey.criteria.tracer == "auto" and not survey.visits[0].acquisition.tracer:
        text = (
            "The scans name no tracer. They were taken for amino-acid PET, as healthy brain is "
            "even. If they are not, say so (--tracer other)."
        )
        yield Finding("tracer assumed", text, serious=False)
    for number, visit in enumerate(survey.visits, 1):
        if text := outside_window(visit.acquisition):
            yield Finding("time window", f"Visit {number} {text}", serious=False)
        pair = survey.visits[0].values, visit.values
        if not (visit.blur_mm or visit.mismatch or like_grain(survey.terrain, *pair)):
            text = (
                f"Visit {number} seems to come from another scanner or reconstruction than the "
                "baseline, and their sharpness cannot be matched without the skull and scalp, "
                "which saved results do not keep. Follow all the whole scans in one run."
            )
            yield Finding("sharpness", text)
    if blurred := [str(k) for k, widths in enumerate(survey.blurs_mm, 1) if widths.any()]:
        text = (
            f"The visits differ in sharpness, so visit{'s' * (len(blurred) > 1)} "
            f"{', '.join(blurred)} had to be blurred by up to {survey.blurs_mm.max():.1f} mm FWHM. "
            "Volumes and ratios are at that common resolution; tumours.csv has them as scanned too."
        )
        yield Finding("common resolution", text, serious=False)


def of_responses(survey: Survey, responses: Sequence[Response]) -> Iterator[Finding]:
    """A doubt for each category that is missing, and one for all that are weak."""
    logged = {visit.mismatch for visit in survey.visits}  # with their remedies
    missing = dict.fromkeys(
        x.reason for x in responses if not x.category and x.reason not in logged
    )
    yield from (Finding("no category", f"No category is given. {reason}") for reason in missing)
    if weak := [_weakness(response) for response in responses if response.doubtful]:
        text = (
            f"{' '.join(weak)} A change this close to a cut-off or to the noise should be "
            "confirmed by another scan before it is acted on."
        )
        yield Finding("support", text)


def _weakness(response: Response) -> str:
    text = f"{response.category or 'No category'} at visit {response.visit}"
    if response.category == response.category_by_cutoffs:
        return f"{text} has a support of only {response.support:.2f}."
    return f"{text} allows for noise; by the cut-offs alone it is {response.category_by_cutoffs}."


def of_new_foci(
    tumours: Sequence[Tumour], responses: Sequence[Response], measurable_ml: float
) -> Iterator[Finding]:
    """A doubt for what is new at the last visit, and only too small to be progression."""
    for tumour in tumours if responses and responses[-1].category != "PD" else ():
        now = tumour.visits[-1]
        if 0 < now.volume_ml <= measurable_ml and tumour.visits[0].volume_ml == 0:
            text = (
                f"Tumour {tumour.id} ({tumour.location}) has appeared since baseline. At "
                f"{millilitres(now.volume_ml)} it is not measurable, so the rules pass over it. "
                "Check its outline."
            )
            yield Finding("new focus", text)


def of_left_out(pieces: Sequence[LeftOut]) -> Iterator[Finding]:
    """A doubt if uptake that was taken for normal may be a tumour."""
    if doubtful := [x for x in pieces if x.doubt]:
        named = [
            f"piece {x.id} ({millilitres(max(x.volumes_ml))}, {x.location}), as {x.doubt}"
            for x in doubtful[:_MOST_NAMED]
        ]
        more = f"; and {len(doubtful) - _MOST_NAMED} more" * (len(doubtful) > _MOST_NAMED)
        text = (
            f"Uptake that was left out as normal may be tumour: {'; '.join(named)}{more}. If it "
            "is, count it: from the list of what was left out in step 3, or with --count."
        )
        yield Finding("left out", text)
