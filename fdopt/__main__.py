import sys

from fdopt.cli import main

sys.exit(main())
