"""`steadyhook`, on a machine whose clock is behind, so that its IDs sort too early."""

from datetime import datetime, timedelta

import domain.clock
from cli.main import main


class Behind(datetime):
    @classmethod
    def now(cls, zone):
        return datetime.now(zone) - timedelta(seconds=20)


if __name__ == "__main__":
    domain.clock.datetime = Behind
    main()
