"""The native protocol: two routes of plain JSON, and the extensions that a description may announce."""
