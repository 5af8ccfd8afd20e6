"""The command that follows one patient."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from ..errors import InputError, require
from ..storage.folder import results_folder
from . import options as o
from .analysing import analyse

if TYPE_CHECKING:
    from ..results.course import Course

_EACH = "Give it once for all the scans, or once for each."


@o.sharing(o.CRITERIA, o.SAVING, o.PLACING, o.MIXTURE, o.FOLLOWING)
def follow(
    scans: Annotated[
        list[Path],
        Argument(
            metavar="SCAN...", help="Two or more, oldest first; or saved results, then new scans."
        ),
    ],
    output: o.Output,
    days: Annotated[
        str | None,
        o.option(o.INPUTS, "--days", "0,90,...", "Each scan's day. Default: from the DICOM dates."),
    ] = None,
    one_patient: Annotated[
        bool,
        o.option(
            o.INPUTS, "--one-patient", "", "Trust that, whatever the IDs and the anatomy say."
        ),
    ] = False,
    templates: o.Templates = None,
    mask: o.Mask = None,
    anatomy: o.Anatomy = None,
    later_anatomy: Annotated[
        list[Path] | None,
        o.option(o.INPUTS, "--later-anatomy", "FILE", f"{o.LATER_ANATOMY} Give one for each."),
    ] = None,
    frames: Annotated[
        list[str] | None, o.option(o.INPUTS, "--frame", "N", f"{o.FRAMES} {_EACH}")
    ] = None,
    series: Annotated[
        list[int] | None, o.option(o.INPUTS, "--series", "N", f"{o.SERIES} {_EACH}")
    ] = None,
    background: Annotated[
        str | None,
        o.option(o.RESPONSE, "--background", "X,Y,Z", "Put it here, in the baseline's mm."),
    ] = None,
    reject: Annotated[
        list[int] | None, o.option(o.RESPONSE, "--reject", "ID", "A tumour that is not one.")
    ] = None,
    count: Annotated[
        list[int] | None,
        o.option(o.RESPONSE, "--count", "ID", "A piece in left_out.csv that is tumour."),
    ] = None,
    judge_again: Annotated[
        bool,
        o.option(o.RESPONSE, "--judge-again", "", "Judge an earlier release's results afresh."),
    ] = False,
    **shared: Any,
) -> None:
    """Measure each tumour at every visit, and give each visit a response category."""
    from ..imaging.files import StoredScan
    from ..pipelines.follow import continues
    from ..pipelines.request import Request

    saved = _course_in(scans[0])
    paths = scans[bool(saved) :]
    choices = (
        _for_each(flag, given, len(paths))
        for flag, given in (("--frame", frames), ("--series", series))
    )
    stored = [StoredScan(*parts) for parts in zip(paths, *choices, strict=True)]
    before = saved or _course_in(output, strict=False)
    if saved:
        extending = results_folder(scans[0]).resolve() == output.resolve()  # type: ignore[union-attr]
    elif not (extending := bool(before and continues(before, stored))):
        before = None
    place = _numbers("--background", background, float)
    inputs = {
        "scans": [saved, *stored] if saved else stored,
        "days": _numbers("--days", days, int),
        "one_patient": one_patient,
        "criteria": o.criteria_from(shared, before.criteria if before else None),
    } | {"templates": templates, "mask": mask, "anatomy": anatomy, "later_anatomy": later_anatomy}

    def finish(course: "Course") -> "Course":
        if before and not saved:
            review = before.review_on(course)
            course = replace(course, review=review).labelled(before.label, before.radiological)
        course = course.with_background(tuple(place)) if place else course
        for number in reject or ():
            course = course.judged(number, "rejected")
        course = course.judged_again() if judge_again or count else course
        return course.with_counted(*count) if count else course

    request = Request(
        "follow", inputs, o.settings_from("follow", shared, before.settings if before else None)
    )
    analyse(request, output, shared | {"overwrite": shared["overwrite"] or extending}, finish)


def _course_in(path: Path, strict: bool = True) -> "Course | None":
    """The saved course there, if there is one. If `strict`, other results are refused."""
    from ..results.course import Course
    from ..storage.opening import open_analysis

    try:
        found = open_analysis(folder) if (folder := results_folder(path)) else None
        require(
            found is None or isinstance(found, Course),
            f"'{path}' holds results that follow did not make. Give the scans themselves.",
        )
    except InputError:
        if strict:
            raise
        return None
    return found if isinstance(found, Course) else None


def _for_each(flag: str, given: Sequence[Any] | None, count: int) -> Sequence[Any]:
    given = given or [None]
    require(
        len(given) in (1, count), f"{flag} was given {len(given)} times for {count} scans. {_EACH}"
    )
    return given if len(given) == count else [*given] * count


def _numbers(flag: str, text: str | None, kind: type) -> list[Any] | None:
    try:
        return [kind(part) for part in text.split(",")] if text else None
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise InputError(
            f"'{text}' is not a value for {flag}. Write {wanted}, with commas between."
        ) from None
