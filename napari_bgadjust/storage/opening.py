"""Opening a results folder, without its inputs or a new fit."""

import os
from pathlib import Path

from ..errors import require
from ..results.catalogue import FOLLOW
from ..results.kinds import Result
from .analysis_files import analysis_from
from .course_files import course_from
from .folder import RECORD
from .migrations import upgraded
from .record import holds_results, read_record, validated
from .schema import AnyCourse, AnyVersion


def open_analysis(folder: str | os.PathLike[str]) -> Result:
    """Open saved results of any release, with their threshold, decisions and edits.

    Args:
        folder: The results folder, or its `analysis.json`.

    Returns:
        A `Course` if `follow` made them, and otherwise an `Analysis`.

    Raises:
        InputError: It holds no results, or they are damaged or from a newer release.

    Examples:
        >>> analysis.save("saved")
        >>> len(open_analysis("saved").lesions)
        2
    """
    folder = Path(folder)
    folder = folder.parent if folder.name == RECORD else folder
    require(holds_results(folder), f"'{folder}' is not a results folder: it has no {RECORD}.")
    values = read_record(folder)
    if values["kind"] == FOLLOW.name:
        validated(AnyCourse, values, folder)
        return course_from(folder, upgraded(values))
    validated(AnyVersion, values, folder)
    return analysis_from(folder, upgraded(values))
