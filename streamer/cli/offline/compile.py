"""`volmon compile` compiles the numerical code ahead of its first use."""

import time

from streamer.cli.flags.declaring import flag, switch


def compile(
    model: list[str] | None = flag("NAME", "A model to compile. Repeats. Default: auto."),
    every: bool = switch("Compile every built-in model.", name="all"),
) -> None:
    """Compile the numerical code now, so that no later run waits for it.

    The result is for this kind of CPU. It is kept beside the package, or in the folder that NUMBA_CACHE_DIR names.

    \b
    Examples:
      volmon compile
      volmon compile --model auto --model heston
    """
    from filters.catalogue import MODELS
    from streamer.research.compiling import compile_model

    for name in dict.fromkeys([*(model or ["auto"]), *(MODELS if every else ())]):
        started = time.monotonic()
        compile_model(name)
        print(f"{name} is ready ({time.monotonic() - started:.0f} s).", flush=True)
