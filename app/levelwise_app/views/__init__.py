"""What is worked out from a stored job, once, for the routes, the dashboard, the report and the command line."""
