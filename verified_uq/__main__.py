import sys

from verified_uq.cli import main

sys.exit(main())
