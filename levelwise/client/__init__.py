"""A levelwise server's routes, from Python."""


class ServerError(Exception):
    """The server cannot be reached, or refuses a request. `status` is its HTTP status, or None without a reply."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
