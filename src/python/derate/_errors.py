"""The module's exception and its warning."""


class Error(Exception):
    """Bad input or a failed run. Its text is the program's message.

    Attributes:
        cause: The cause alone.
        fix: What to do about it, if the error says.
        file: The file in which the cause lies, if it lies in one. A dictionary counts as the file
            `platform` or `workload`.
        line: The line in that file, counted from 1, if it is known.
    """

    def __init__(
        self,
        message: str,
        cause: str | None = None,
        fix: str | None = None,
        file: str | None = None,
        line: int | None = None,
    ) -> None:
        super().__init__(message)
        self.cause = message if cause is None else cause
        self.fix = fix
        self.file = file
        self.line = line


class ResultWarning(UserWarning):
    """A sign that a figure may be too low, as the program prints it after a result."""


def refusal(cause: str, fix: str) -> Error:
    """An error in the form of the library's own."""
    return Error(f"error: {cause}\n  |\n  = help: {fix}", cause, fix)
