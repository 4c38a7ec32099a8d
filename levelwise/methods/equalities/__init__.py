"""What `brent` and `cdt` share: their class of jobs, their scaled coordinates, and how a run ends."""
