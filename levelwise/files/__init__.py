"""Files on one machine: where they are kept, how a call reads and leaves them, and how a result's are written out."""
