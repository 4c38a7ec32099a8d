"""What every long wait on the main thread must allow for."""

# Only the main thread runs a signal's handler. A signal that lands on another, or just before a wait, does not wake it.
SIGNAL_CHECK_SECONDS = 0.2
