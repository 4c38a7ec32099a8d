"""A worker without the command line: `LEVELWISE_REDIS_URL=... python -P -m worker`."""

import logging
import os
import sys

from levelwise.protocols.guard import Guard
from worker.process import work
from worker.store.errors import NewerFormat

if not (url := os.environ.get("LEVELWISE_REDIS_URL")):
    sys.exit("Set LEVELWISE_REDIS_URL to the store's URL.")
handler = logging.StreamHandler()
handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s job=%(job)s %(message)s", defaults={"job": "-"}))
logging.basicConfig(handlers=[handler])
logging.getLogger("levelwise").setLevel(logging.INFO)
try:
    work(url, Guard(os.environ.get("LEVELWISE_ALLOW", "").replace(",", " ").split()))
except NewerFormat as error:
    sys.exit(str(error))
