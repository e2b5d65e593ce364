import sys

from gps_resilience.tools.cli import main

sys.exit(main())
