"""`python -m sysrisk_dist` is the `sysrisk` command."""

from sysrisk_dist.cli.app import main

if __name__ == "__main__":
    main()
