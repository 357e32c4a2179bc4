"""The `skelchain` command: parse, call, print."""

import gc


def main() -> None:
    # Importing makes many objects and no garbage, so the collector would look at them in vain.
    gc.disable()
    try:
        from skelchain.cli.app import run
    except KeyboardInterrupt:
        raise SystemExit(130) from None

    gc.freeze()
    gc.enable()
    run()
