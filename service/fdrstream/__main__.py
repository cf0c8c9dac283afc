import sys

from fdrstream.cli.main import main

sys.exit(main())
