"""The `skelchain` command: parse, call, print."""

import gc


def main() -> None:
    # Importing makes many objects and no garbage, so the collector would look at them in vain.
    gc.disable()
    from skelchain.cli.app import run

    gc.freeze()
    gc.enable()
    run()
