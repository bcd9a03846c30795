"""`steadyhook migrate` on other migrations, so that the product needs no such switch."""

import sys
from pathlib import Path

from cli.main import main
from store.migrator import scripts

scripts.FOLDER = Path(sys.argv.pop())
sys.argv.append("migrate")
main()
