"""The `bgadjust` command. Nothing heavy is imported until a command runs."""

import sys

from ..errors import NO_MEMORY, BgAdjustError, is_out_of_memory
from .process import Interruption, print_any_text

__all__ = ["main"]


def main(arguments: list[str] | None = None) -> None:
    """Whatever goes wrong that a user can mend gives one line and status 2; Ctrl+C gives 130."""
    print_any_text()
    with Interruption() as interruption:
        try:
            from .commands import run

            run(sys.argv[1:] if arguments is None else arguments, own_process=arguments is None)
        except BaseException as error:
            if interruption.explains(error):
                print("Cancelled. Anything saved before is unharmed.", file=sys.stderr)
                sys.exit(130)
            if not (isinstance(error, BgAdjustError) or is_out_of_memory(error)):
                raise
            print(
                f"Error: {error if isinstance(error, BgAdjustError) else NO_MEMORY}",
                file=sys.stderr,
            )
            sys.exit(2)
